"""A forest's predictions: each subject's curve is the CGE of its weighted neighbours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jaxcg.core.copulas.base import Copula
from jaxcg.core.estimator.weighted import WeightedSamples, weighted_survival
from jaxcg.core.numerics.schedule import for_listed, power_of_two
from jaxcg.inference.curve import AT_LEVEL
from jaxcg.models.forest.ensemble import BLOCK, Ensemble, runs
from jaxcg.runtime.checks.cohort import Cohort, pad
from jaxcg.runtime.checks.times import times_passed
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map, useful_workers

_ROWS = {"stream": 2**14, "vmap": 2**20}  # in one call; a CPU keeps them in its cache

_weighted_survival = tuned_jit(weighted_survival, "schedule")


class NeighbourCurves(NamedTuple):
    """Some subjects' curves, end to end. Each has a row for each of its neighbours, and at least one."""

    starts: np.ndarray
    """Of each curve, and then the end of the last."""
    neighbour: np.ndarray
    """A position among the sorted training subjects."""
    survival: np.ndarray


Reader = Callable[[NeighbourCurves], np.ndarray]
"""Gives a value, or a row of values, for each curve."""


def risk_reader(cohort: Cohort) -> Reader:
    """The mean of 1 - S over the training event times."""
    event_times = cohort.time[cohort.event]
    later = (len(event_times) - np.searchsorted(event_times, cohort.time)) / max(len(event_times), 1)

    def read(curves: NeighbourCurves) -> np.ndarray:
        before = np.roll(curves.survival, 1)
        before[curves.starts[:-1]] = 1
        return np.add.reduceat((before - curves.survival) * later[curves.neighbour], curves.starts[:-1])

    return read


def survival_reader(cohort: Cohort, times: np.ndarray) -> Reader:
    """S at each of `times`."""
    passed = times_passed(cohort.time, times)
    n = len(cohort.time)

    def read(curves: NeighbourCurves) -> np.ndarray:
        offsets = np.arange(len(curves.starts) - 1) * n
        ends = np.searchsorted(np.repeat(offsets, np.diff(curves.starts)) + curves.neighbour, offsets[:, None] + passed)
        return np.where(ends > curves.starts[:-1, None], curves.survival[ends - 1], 1)

    return read


def median_reader(cohort: Cohort) -> Reader:
    """As `SurvivalCurve.median`: the middle of the stretch at which S is a half, and NaN if it stays above."""

    def read(curves: NeighbourCurves) -> np.ndarray:
        starts = curves.starts[:-1]
        ends = curves.starts[1:]
        reached, passed = (
            starts + np.add.reduceat(curves.survival > level, starts) for level in (0.5 + AT_LEVEL, 0.5 - AT_LEVEL)
        )
        early, late = (cohort.time[curves.neighbour[np.minimum(row, ends - 1)]] for row in (reached, passed))
        return np.where(reached < ends, early / 2 + late / 2, np.nan)

    return read


def _estimate(weights: csr_array, cohort: Cohort, copula: Copula, spread: float) -> NeighbourCurves:
    starts = weights.indptr
    neighbour = weights.indices
    schedule = for_listed("auto")
    first = np.zeros(len(neighbour), bool)
    survival = np.empty(len(neighbour))
    counts = np.diff(starts)
    first[starts[:-1]] = True
    event = cohort.event[neighbour]
    dropout = ~event if cohort.dropout is None else cohort.dropout[neighbour]
    length = power_of_two(counts.max(), _ROWS[schedule])
    for some in runs(counts, length):
        rows = slice(starts[some.start], starts[some.stop])
        columns = ((weights.data, 1), (event, 0), (dropout, 0), (first, 1))
        samples = WeightedSamples._make(pad(column[rows], length, fill) for column, fill in columns)
        survival[rows] = np.asarray(_weighted_survival(samples, copula, spread, schedule))[: rows.stop - rows.start]
    return NeighbourCurves(starts, neighbour, np.minimum(survival, 1, out=survival))


def leaf_risks(forest: Ensemble, copula: Copula, workers: int | None) -> np.ndarray:
    """For each node, the risk by the curve of its own training subjects; 0 at a split."""
    leaves = np.flatnonzero(forest.node_sizes)
    sizes = forest.node_sizes[leaves]
    read = risk_reader(forest.cohort)
    parts = [leaves[some] for some in runs(sizes, 8 * _ROWS["stream"])]

    def risks_of(part: np.ndarray) -> np.ndarray:
        return read(_estimate(forest.shares[part], forest.cohort, copula, float(sizes.max())))

    risks = np.zeros(len(forest.node_sizes))
    risks[leaves] = np.concatenate(list(thread_map(risks_of, parts, useful_workers(len(parts), workers))))
    return risks


def read_curves(
    forest: Ensemble,
    values: np.ndarray,
    copula: Copula,
    read: Reader,
    *,
    out_of_bag: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> np.ndarray:
    """What `read` finds in the curve of each subject of a (covariates, subjects) matrix.

    With `out_of_bag` they are the training subjects, and each asks only the trees that were grown without it.
    One that has no such tree gets NaN.
    """
    n_trees = len(forest.leaves)
    n = values.shape[1]
    spread = float(n_trees) * float(forest.node_sizes.max())
    known = np.flatnonzero((forest.leaves < 0).any(axis=0)) if out_of_bag else np.arange(n)
    blocks = [known[start : start + BLOCK] for start in range(0, len(known), BLOCK)]

    def predict(block: np.ndarray) -> np.ndarray:
        asked = forest.leaves[:, block] < 0 if out_of_bag else np.ones((n_trees, len(block)), bool)
        parts = forest.neighbours(values[:, block], asked)
        return np.concatenate([read(_estimate(weights, forest.cohort, copula, spread)) for weights in parts])

    shape = read(NeighbourCurves(np.arange(2), np.zeros(1, int), np.ones(1))).shape[1:]
    found = np.full((n, *shape), np.nan)
    with progress_bar(len(known), "Predicting", progress) as advance:
        for part, block in zip(thread_map(predict, blocks, useful_workers(len(blocks), workers)), blocks, strict=True):
            found[block] = part
            advance(len(block))
    return found
