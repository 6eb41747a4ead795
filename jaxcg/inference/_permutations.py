"""A two-sample statistic over random or all labelings, in bounded memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations
from typing import NamedTuple

import jax
import numpy as np

from jaxcg.core._copulas import Copula
from jaxcg.core._sample import Sample
from jaxcg.core._schedule import block_lanes, resolve, tuned_jit
from jaxcg.core._scoring import pvalue_and_error, score_range
from jaxcg.core._steps import Statistic
from jaxcg.data._progress import progress_bar
from jaxcg.inference._checks import TwoGroups
from jaxcg.inference._device import score_listed, two_group_sample, useful_workers
from jaxcg.inference._threads import thread_map

_CAPACITY = 16384  # labelings in one call
_STEPS_PER_CALL = 5e7  # subjects times labelings: often enough for a progress bar and for Ctrl-C
_STEPS_PER_THREAD = 3e5  # less work than this does not pay for a thread

_score_range = tuned_jit(score_range, static_argnames=("capacity", "schedule"))


class Permuted(NamedTuple):
    """A statistic and its permutation distribution under one copula."""

    values: np.ndarray
    """The observed value, and then those of the other labelings."""
    details: list[float]
    """Of the observed labeling, for the smaller group against the larger."""
    second_is_smaller: bool
    exact: bool

    @property
    def null(self) -> np.ndarray:
        """The null distribution. An enumeration includes the observed labeling."""
        return self.values if self.exact else self.values[1:]

    def pvalue_and_error(self) -> tuple[float, float]:
        pvalue, error = pvalue_and_error(self.values[0], self.values[1:])
        return float(pvalue), 0.0 if self.exact else float(error)


def permute(
    key: jax.Array,
    statistic: Statistic,
    data: TwoGroups,
    copulas: Sequence[Copula],
    n_permutations: int,
    schedule: str,
    progress: bool,
) -> Iterator[Permuted]:
    """The statistic under each copula, over the same labelings: all of them if there are few enough."""
    schedule, n, size = resolve(schedule), len(data.time), min(data.sizes)
    second_is_smaller = data.sizes[1] < data.sizes[0]
    exact = size < 32 and math.comb(n, size) <= n_permutations  # C(64, 32) is already out of reach
    total = math.comb(n, size) if exact else n_permutations + 1
    sample = two_group_sample(data, schedule)
    pieces: Iterator[np.ndarray]
    if exact:
        members = _enumeration(np.asarray(sample.group)[:n] == second_is_smaller)
        pieces = (score_listed(statistic, sample, copula, members, total, schedule) for copula in copulas)
    else:
        pieces = _random_pieces(key, statistic, sample, copulas, total, schedule)
    with progress_bar(total * len(copulas), "Permuting", progress) as advance:
        done = 0
        for scores in pieces:
            if not done:
                result = Permuted(np.empty(total), scores[1:, 0].tolist(), second_is_smaller, exact)
            result.values[done : done + scores.shape[1]] = scores[0]
            done = (done + scores.shape[1]) % total
            advance(scores.shape[1])
            if not done:
                yield result


def _random_pieces(
    key: jax.Array, statistic: Statistic, sample: Sample, copulas: Sequence[Copula], total: int, schedule: str
) -> Iterator[np.ndarray]:
    """(scores, labelings) arrays that cover labelings 0 to `total` - 1 for each copula in turn."""
    n, lanes = int(sample.n), block_lanes(schedule, len(sample.time))
    workers = useful_workers(int(n * total * len(copulas) / _STEPS_PER_THREAD))
    longest = max(1, int(min(_CAPACITY, _STEPS_PER_CALL / n) // lanes))
    blocks = -(-total // lanes)
    calls = workers * -(-blocks // (longest * workers))  # the same number for each worker
    length = lanes * -(-blocks // calls)

    def score(task: tuple[Copula, int]) -> np.ndarray:
        copula, start = task
        count = min(length, total - start)
        scores = _score_range(key, statistic, sample, copula, start, count, _CAPACITY, schedule)
        return np.stack([np.asarray(column)[:count] for column in scores])

    return thread_map(score, ((copula, start) for copula in copulas for start in range(0, total, length)), workers)


def _enumeration(observed: np.ndarray) -> Callable[[slice], np.ndarray]:
    """Masks of every labeling with as many members as `observed`, which comes first."""
    n, size = len(observed), int(observed.sum())
    # With the observed members listed first, they are the first combination.
    subjects = np.argsort(~observed, kind="stable").tolist()
    chosen = np.fromiter(chain.from_iterable(combinations(subjects, size)), np.min_scalar_type(n)).reshape(-1, size)

    def members(some: slice) -> np.ndarray:
        mask = np.zeros((len(chosen[some]), n), bool)
        np.put_along_axis(mask, chosen[some], True, axis=1)
        return mask

    return members
