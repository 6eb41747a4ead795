"""Finding a node's best split, with every candidate scored in one batched computation.

Work is skipped only where it cannot change the answer, so the split is the one that testing each candidate
in turn would choose.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcg.core._copulas import Copula, Independence
from jaxcg.core._l1 import L1
from jaxcg.core._logrank import Logrank
from jaxcg.core._scoring import pvalue_of, tie_floor
from jaxcg.core._steps import Statistic
from jaxcg.inference._device import padded_sample, score_listed, time_order
from jaxcg.inference._threads import in_float64
from jaxcg.trees._max_t import null_maxima
from jaxcg.trees._node_nulls import NodeNulls


class Split(NamedTuple):
    """A node's chosen candidate."""

    index: int  # type: ignore[assignment]
    pvalue: float
    statistic: float
    """L1, or the logrank chi-square."""
    lower_lives_longer: bool


class _Evidence(NamedTuple):
    """For each candidate: how many permutations reach it (infinite if it cannot win), and its null's moments."""

    exceedances: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


def find_split(
    key: jax.Array,
    time: np.ndarray,
    event: np.ndarray,
    codes: np.ndarray,
    rows: np.ndarray,
    cuts: np.ndarray,
    eligible: np.ndarray,
    *,
    criterion: str,
    copula: Copula,
    p_threshold: float,
    n_permutations: int,
    tie_break: str,
    adjust: str | None,
    workers: int | None = None,
    schedule: str = "auto",
) -> Split | None:
    """The eligible candidate with the smallest p-value, if that is below the threshold.

    Candidate c parts the subjects with `codes[rows[c]] <= cuts[c]` from the rest. The list must not depend on
    the outcomes, or "max_t" is not valid; `eligible` may. The logrank criterion takes the largest chi-square.
    """
    if not eligible.any():
        return None
    order = time_order(time, event)
    codes, is_cge = codes[:, order], criterion == "cge"
    statistic: Statistic = L1() if is_cge else Logrank()
    sizes = np.empty(len(rows), np.int32)

    def lower(some: slice) -> np.ndarray:
        mask = codes[rows[some]] <= cuts[some, None]
        sizes[some] = mask.sum(axis=1)
        return mask

    with in_float64():
        sample = jax.device_put(padded_sample(time[order], event[order], None, schedule))
        nulls = NodeNulls(key, sample, copula if is_cge else Independence(), n_permutations, schedule, workers)
        scores, signed = score_listed(statistic, sample, nulls.copula, lower, len(rows), schedule, workers)
        mean, sd = np.zeros(len(rows)), np.ones(len(rows))
        if not is_cge and adjust is None:
            index = _strongest(scores, eligible, mean, sd)
            pvalue = math.erfc(math.sqrt(scores[index] / 2))
        else:
            smaller, first_wins = np.minimum(sizes, len(time) - sizes), is_cge and tie_break == "first"
            budget = _budget(p_threshold, n_permutations)
            if adjust is None:
                exceedances, mean, sd = _separate_tests(nulls, scores, smaller, eligible, budget, first_wins)
            else:
                mean, sd = _null_moments(nulls, smaller) if is_cge else (mean, sd)
                maxima = null_maxima(nulls, statistic, codes, rows, cuts, sizes, mean, sd)
                exceedances = _reached_by(maxima, np.where(eligible, (tie_floor(scores) - mean) / sd, -np.inf), budget)
            if exceedances.min() > budget:
                return None
            tied = eligible & (exceedances == exceedances.min())
            index = int(np.argmax(tied)) if first_wins else _strongest(scores, tied, mean, sd)
            pvalue = float(pvalue_of(exceedances[index], n_permutations))
    return Split(index, pvalue, float(scores[index]), bool(signed[index] > 0)) if pvalue < p_threshold else None


def _budget(p_threshold: float, n_permutations: int) -> int:
    """The most exceedances with which p is still below the threshold."""
    budget = min(int(p_threshold * (n_permutations + 1)), n_permutations)
    while budget >= 0 and pvalue_of(budget, n_permutations) >= p_threshold:
        budget -= 1
    return budget


def _strongest(scores: np.ndarray, among: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> int:
    """The first candidate with the largest standardised score, up to rounding."""
    bar = np.where(among, (tie_floor(scores) - mean) / sd, -np.inf).max()
    return int(np.argmax(among & ((scores - mean) / sd >= bar)))


def _separate_tests(
    nulls: NodeNulls, scores: np.ndarray, smaller: np.ndarray, eligible: np.ndarray, budget: int, first_wins: bool
) -> _Evidence:
    """Test the best candidate of each size, in the order in which the sizes first appear."""
    listed = np.flatnonzero(eligible)
    openers = listed[np.sort(np.unique(smaller[listed], return_index=True)[1])]
    sizes = smaller[openers]
    slots = np.full(smaller.max() + 1, -1)
    slots[sizes] = np.arange(len(sizes))
    slot = np.where(eligible, slots[smaller], -1)
    best = np.full(len(sizes), -np.inf)
    np.maximum.at(best, slot[listed], scores[listed])
    floors = tie_floor(scores)
    found = _Evidence(np.full(len(scores), np.inf), np.zeros(len(scores)), np.ones(len(scores)))

    def batches() -> Iterator[slice]:
        for batch in nulls.batches(len(sizes)):
            if first_wins and (found.exceedances[: openers[batch.start]] == 0).any():
                return  # nothing later can do better than an earlier candidate that no permutation reached
            yield batch

    for batch, tally in nulls.tally(sizes, best, batches(), lambda: int(min(budget, found.exceedances.min()))):
        inside = np.flatnonzero((slot >= batch.start) & (slot < batch.stop))
        at = slot[inside] - batch.start
        # A candidate ties with its size's best unless a null value lies between the two.
        found.exceedances[inside] = np.where(floors[inside] > tally.runner_up[at], tally.exceedances[at], np.inf)
        found.mean[inside], found.sd[inside] = (moment[at] for moment in nulls.moments(tally))
    return found


def _null_moments(nulls: NodeNulls, smaller: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's null mean and standard deviation."""
    sizes, slot = np.unique(smaller, return_inverse=True)
    tallies = nulls.tally(sizes, np.ones(len(sizes)), nulls.batches(len(sizes)), lambda: nulls.n_permutations)
    mean, sd = np.concatenate([nulls.moments(tally) for _, tally in tallies], axis=1)
    return mean[slot], sd[slot]


def _reached_by(maxima: Iterator[np.ndarray], floors: np.ndarray, budget: int) -> np.ndarray:
    """How many of the null maxima reach each floor, stopping once all counts are over the budget."""
    counts = np.zeros(len(floors))
    for round_ in maxima:
        counts += len(round_) - np.searchsorted(np.sort(round_), floors)
        if counts.min() > budget:
            break
    return counts
