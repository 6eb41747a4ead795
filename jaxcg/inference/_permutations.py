"""A two-sample statistic over random or all labelings, in bounded memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations, product
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcg.core.copulas import Copula, stack_copulas
from jaxcg.core.schedule import MATRIX_CELLS, WIDE_LANES, block_lanes, resolve
from jaxcg.core.scoring import pvalue_and_error, score_range
from jaxcg.core.statistic import Comparison, Statistic
from jaxcg.inference.listed import score_listed
from jaxcg.runtime.checks import check_key, check_permutations, check_workers
from jaxcg.runtime.cohort import Cohort
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import in_float64, thread_map, useful_workers

_CAPACITY = 16384  # labelings in one call
_WIDTHS = 2**11, 2**15  # of a wide launch's share for one copula
_STEPS_PER_CALL = 5e7  # subjects times labelings: often enough for a progress bar and for Ctrl-C
_STEPS_PER_THREAD = 3e5  # less work than this does not pay for a thread

_score_range = tuned_jit(score_range, static_argnames=("capacity", "schedule"))


class Resampling(NamedTuple):
    """How a user asked for a null distribution to be drawn, unchecked."""

    key: Any
    count: Any
    schedule: str
    progress: bool
    workers: Any


class Permuted(NamedTuple):
    """A statistic and its permutation distribution under one copula."""

    observed: Any
    """The observed labeling's whole score."""
    values: np.ndarray
    """The observed value, and then those of the other labelings."""
    exact: bool

    def fields(self) -> dict[str, Any]:
        """What every permutation test reports. An enumeration's null distribution includes the observed labeling."""
        null = self.values if self.exact else self.values[1:]
        pvalue, error = pvalue_and_error(self.values[0], self.values[1:])
        test = {
            "statistic": float(self.values[0]),
            "pvalue": float(pvalue),
            "pvalue_se": 0.0 if self.exact else float(error),
        }
        return test | {"exact": self.exact, "n_permutations": len(null), "null_statistics": null}


def permute(statistic: Statistic, data: Cohort, copulas: Sequence[Copula], how: Resampling) -> Iterator[Permuted]:
    """The statistic under each copula, over the same labelings: all of them if there are few enough."""
    key, n_permutations, schedule = check_key(how.key), check_permutations(how.count), resolve(how.schedule)
    n, size, workers = len(data.time), min(data.per_group()), check_workers(how.workers)
    exact = size < 32 and math.comb(n, size) <= n_permutations  # C(64, 32) is already out of reach
    total, sample = math.comb(n, size) if exact else n_permutations + 1, data.padded(schedule)
    comparisons = [Comparison(statistic, sample, copula, None) for copula in copulas]
    pieces: Iterator[Any]
    if exact:
        members = _enumeration(data.group == 0)
        pieces = (score_listed(comparison, members, total, schedule, workers) for comparison in comparisons)
    else:
        pieces = (
            _wide_pieces(key, comparisons, total)
            if schedule == "wide"
            else _random_pieces(key, comparisons, total, schedule, workers)
        )
    with progress_bar(total * len(copulas), "Permuting", how.progress) as advance:
        done = 0
        for scores in pieces:
            if not done:
                result = Permuted(jax.tree.map(lambda column: column[0], scores), np.empty(total), exact)
            result.values[done : done + len(scores.value)] = scores.value
            done = (done + len(scores.value)) % total
            advance(len(scores.value))
            if not done:
                yield result


def _random_pieces(
    key: jax.Array, comparisons: list[Comparison], total: int, schedule: str, workers: int | None
) -> Iterator[Any]:
    """Scores that cover labelings 0 to `total` - 1 for each comparison in turn."""
    sample = comparisons[0].sample
    n, lanes = int(sample.n), block_lanes(schedule, len(sample.time))
    workers = useful_workers(int(n * total * len(comparisons) / _STEPS_PER_THREAD), workers)
    longest = max(1, int(min(_CAPACITY, _STEPS_PER_CALL / n) // lanes))
    blocks = -(-total // lanes)
    calls = workers * -(-blocks // (longest * workers))  # the same number for each worker
    length = lanes * -(-blocks // calls)

    def score(task: tuple[Comparison, int]) -> Any:
        (statistic, sample, copula, _), start = task
        count = min(length, total - start)
        scores = _score_range(key, statistic, sample, copula, start, count, _CAPACITY, schedule)
        return jax.tree.map(lambda column: np.asarray(column)[:count], scores)

    return thread_map(score, product(comparisons, range(0, total, length)), workers)


@partial(tuned_jit, static_argnames="lanes")
def _score_wide(key: jax.Array, comparison: Comparison, start: int, lanes: int) -> Any:
    statistic, sample, copulas, _ = comparison
    return jax.vmap(lambda copula: score_range(key, statistic, sample, copula, start, lanes, lanes, "wide"))(copulas)


def _wide_pieces(key: jax.Array, comparisons: list[Comparison], total: int) -> Iterator[Any]:
    """The same, with as many copulas side by side as fill a launch. Sizes are rounded up, for few compilations."""
    lanes = next((lanes for lanes in _WIDTHS if lanes >= total), WIDE_LANES)
    most = min(WIDE_LANES // lanes, max(MATRIX_CELLS // len(comparisons[0].sample.time), 1))
    together = min(most, 1 << (len(comparisons) - 1).bit_length())
    for first, start in product(range(0, len(comparisons), together), range(0, total, lanes)):
        copulas = [comparison.copula for comparison in comparisons[first : first + together]]
        stacked = stack_copulas(copulas + copulas[-1:] * (together - len(copulas)))
        with in_float64():
            scores = jax.device_get(_score_wide(key, comparisons[0]._replace(copula=stacked), start, lanes))
        yield from (jax.tree.map(itemgetter(np.s_[i, : total - start]), scores) for i in range(len(copulas)))


def _enumeration(first: np.ndarray) -> Callable[[slice], np.ndarray]:
    """The first groups of every labeling with the observed sizes, the observed one first."""
    n, tracks_first = len(first), 2 * first.sum() <= len(first)
    tracked = first == tracks_first
    # With the smaller group's members listed first, they are the first combination.
    subjects, size = np.argsort(~tracked, kind="stable").tolist(), int(tracked.sum())
    chosen = np.fromiter(chain.from_iterable(combinations(subjects, size)), np.min_scalar_type(n)).reshape(-1, size)

    def members(some: slice) -> np.ndarray:
        mask = np.full((len(chosen[some]), n), not tracks_first)
        np.put_along_axis(mask, chosen[some], tracks_first, axis=1)
        return mask

    return members
