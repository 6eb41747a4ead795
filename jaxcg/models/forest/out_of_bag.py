"""Harrell's C of the training subjects, with each pair judged by the trees that were grown without both.

Leaving out one subject at a time will not do. Of two like subjects, each is then predicted from the other's
outcome and not its own, which ranks them against their outcomes.
"""

import numpy as np
from scipy.sparse import csr_array

from jaxcg.core.copulas.base import Copula
from jaxcg.metrics.concordance import PairCounts, count_pairs
from jaxcg.models.forest.curves import leaf_risks
from jaxcg.models.forest.ensemble import Ensemble
from jaxcg.runtime.threads import thread_map, useful_workers

MAX_GROUP = 1024  # at most LARGE_BLOCK. More are compared within random groups, so that the cost is linear.


class OutOfBag:
    """A tree's risk for a subject is that of its leaf."""

    def __init__(self, forest: Ensemble, copula: Copula, workers: int | None) -> None:
        self.forest = forest
        self.risks = leaf_risks(forest, copula, workers)
        n = len(forest.cohort.time)
        shuffled = np.random.RandomState(0).permutation(n)
        self.groups = [np.sort(group) for group in np.array_split(shuffled, -(-n // MAX_GROUP))]

    def pairs(self, values: np.ndarray, workers: int | None) -> PairCounts:
        """Each training subject's pairs, given these (covariates, subjects) values."""
        found = np.zeros((2, values.shape[1]))
        workers = useful_workers(len(self.groups), workers)
        by_group = thread_map(lambda group: self._count(values[:, group], group), self.groups, workers)
        for group, counts in zip(self.groups, by_group, strict=True):
            found[:, group] = counts
        return PairCounts(*found)

    def score(self, values: np.ndarray, workers: int | None) -> float:
        """NaN if no pair is comparable."""
        concordant, comparable = self.pairs(values, workers)
        return float(concordant.sum() / comparable.sum()) if comparable.any() else float("nan")

    def _count(self, values: np.ndarray, group: np.ndarray) -> PairCounts:
        left_out = self.forest.leaves[:, group] < 0
        leaves = self.forest.reach(values, left_out)[left_out.T]
        risks = csr_array(left_out.T, dtype=float)
        # With 1 added, a total of 0 means that the pair has no tree. The trees are added in order, so ties are exact.
        risks.data = 1 + self.risks[leaves]
        totals = risks @ np.ascontiguousarray(left_out, float)  # of the row's risks in the trees without the column
        return count_pairs(self.forest.cohort.take(group), totals, totals > 0)
