"""Finding a node's best split, with every candidate scored in one batched computation.

Work is skipped only where it cannot change the answer, so the split is the one that testing each candidate
in turn would choose.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcg.core.engine.pvalues import exceedance_budget, pvalue_of, tie_floor
from jaxcg.inference.resampling.listed import score_listed
from jaxcg.models.tree.search.candidates import Candidates
from jaxcg.models.tree.search.max_t import null_maxima
from jaxcg.models.tree.search.node_tests import Moments, NodeTests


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
    null: Moments


def find_split(tests: NodeTests, found: Candidates, eligible: np.ndarray) -> Split | None:
    """The eligible candidate with the smallest p-value, if that is below the threshold.

    The candidates must not depend on the outcomes, or "max_t" is not valid; `eligible` may. The logrank criterion
    takes the largest chi-square.
    """
    if not eligible.any():
        return None
    settings = tests.settings
    count = len(found.rows)
    scored = score_listed(tests.comparison, found.lower, count, tests.schedule, tests.workers)
    scores, signed = np.asarray(scored.value), np.asarray(scored.signed)
    permutes = settings.criterion != "logrank"
    null = Moments(np.zeros(count), np.ones(count))
    if not permutes and settings.adjust is None:
        index = _strongest(scores, eligible, null)
        pvalue = math.erfc(math.sqrt(scores[index] / 2))
    else:
        smaller = np.minimum(found.sizes, tests.n - found.sizes)
        first_wins = permutes and settings.tie_break == "first"
        budget = exceedance_budget(math.nextafter(settings.p_threshold, 0), settings.n_permutations)
        if settings.adjust is None:
            exceedances, null = _separate_tests(tests, scores, smaller, eligible, budget, first_wins)
        else:
            null = _null_moments(tests, smaller) if permutes else null
            floors = np.where(eligible, null.standardise(tie_floor(scores)), -np.inf)
            exceedances = _reached_by(null_maxima(tests, found, null), floors, budget)
        if exceedances.min() > budget:
            return None
        tied = eligible & (exceedances == exceedances.min())
        index = int(np.argmax(tied)) if first_wins else _strongest(scores, tied, null)
        pvalue = float(pvalue_of(exceedances[index], settings.n_permutations))
    return (
        Split(index, pvalue, float(scores[index]), bool(signed[index] > 0)) if pvalue < settings.p_threshold else None
    )


def _strongest(scores: np.ndarray, among: np.ndarray, null: Moments) -> int:
    """The first candidate with the largest standardised score, up to rounding."""
    bar = np.where(among, null.standardise(tie_floor(scores)), -np.inf).max()
    return int(np.argmax(among & (null.standardise(scores) >= bar)))


def _separate_tests(
    tests: NodeTests, scores: np.ndarray, smaller: np.ndarray, eligible: np.ndarray, budget: int, first_wins: bool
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
    found = _Evidence(np.full(len(scores), np.inf), Moments(np.zeros(len(scores)), np.ones(len(scores))))

    def batches() -> Iterator[slice]:
        for batch in tests.batches(len(sizes)):
            if first_wins and (found.exceedances[: openers[batch.start]] == 0).any():
                return  # nothing later can do better than an earlier candidate that no permutation reached
            yield batch

    for batch, tally in tests.tally(sizes, best, batches(), lambda: int(min(budget, found.exceedances.min()))):
        inside = np.flatnonzero((slot >= batch.start) & (slot < batch.stop))
        at = slot[inside] - batch.start
        # A candidate ties with its size's best unless a null value lies between the two.
        found.exceedances[inside] = np.where(floors[inside] > tally.runner_up[at], tally.exceedances[at], np.inf)
        found.null.mean[inside], found.null.sd[inside] = (moment[at] for moment in tests.moments(tally))
    return found


def _null_moments(tests: NodeTests, smaller: np.ndarray) -> Moments:
    """Each candidate's null mean and standard deviation."""
    sizes, slot = np.unique(smaller, return_inverse=True)
    tallies = tests.tally(sizes, np.ones(len(sizes)), tests.batches(len(sizes)), lambda: tests.settings.n_permutations)
    mean, sd = np.concatenate([tests.moments(tally) for _, tally in tallies], axis=1)
    return Moments(mean[slot], sd[slot])


def _reached_by(maxima: Iterator[np.ndarray], floors: np.ndarray, budget: int) -> np.ndarray:
    """How many of the null maxima reach each floor, stopping once all counts are over the budget."""
    counts = np.zeros(len(floors))
    for round_ in maxima:
        counts += len(round_) - np.searchsorted(np.sort(round_), floors)
        if counts.min() > budget:
            break
    return counts
