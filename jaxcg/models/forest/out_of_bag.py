"""Harrell's C of the training subjects, with each pair judged by the trees that were grown without both.

Leaving out one subject at a time would bias C downwards. Of two similar subjects, each would be predicted from the
other's outcome and not from its own, which ranks the two in the opposite order to their outcomes.
"""

import numpy as np
from scipy.sparse import csr_array

from jaxcg.core.copulas.base import Copula
from jaxcg.metrics.concordance import PairCounts, count_pairs
from jaxcg.models.forest.curves import leaf_risks
from jaxcg.models.forest.ensemble import Ensemble
from jaxcg.runtime.threads import host_workers, thread_map

# More subjects than this are compared only within random groups, so that the cost stays linear. A group goes down the
# trees in one block, so this must not exceed LARGE_BLOCK.
MAX_GROUP = 1024
# Risks are rounded to this unit. Those that are equal but for rounding then tie on any device, and add up exactly.
_RISK_UNIT = 2.0**-32


class OutOfBag:
    """The out-of-bag comparison of a forest's training subjects. A tree gives a subject the risk of its leaf."""

    def __init__(self, forest: Ensemble, copula: Copula, workers: int | None) -> None:
        self.forest = forest
        self.risks = np.round(leaf_risks(forest, copula, workers) / _RISK_UNIT) * _RISK_UNIT
        n = len(forest.cohort.time)
        shuffled = np.random.RandomState(0).permutation(n)
        self.groups = [np.sort(group) for group in np.array_split(shuffled, -(-n // MAX_GROUP))]

    def pairs(self, values: np.ndarray, workers: int | None) -> PairCounts:
        """Count each training subject's concordant and comparable pairs, given these (covariates, subjects) values."""
        found = np.zeros((2, values.shape[1]))
        workers = host_workers(len(self.groups), workers)
        by_group = thread_map(lambda group: self._count(values[:, group], group), self.groups, workers)
        for group, counts in zip(self.groups, by_group, strict=True):
            found[:, group] = counts
        return PairCounts(*found)

    def score(self, values: np.ndarray, workers: int | None) -> float:
        """The out-of-bag C, or NaN if no pair is comparable."""
        concordant, comparable = self.pairs(values, workers)
        if not comparable.any():
            return float("nan")
        return float(concordant.sum() / comparable.sum())

    def _count(self, values: np.ndarray, group: np.ndarray) -> PairCounts:
        """Count the pairs within one group of subjects."""
        left_out = self.forest.leaves[:, group] < 0
        leaves = self.forest.reach(values, left_out)[left_out.T]
        risks = csr_array(left_out.T, dtype=float)
        # With 1 added, a total of 0 means that the pair has no tree.
        risks.data = 1 + self.risks[leaves]
        # totals[i, j] adds up the risks of subject i in the trees that were grown without both i and j.
        totals = risks @ np.ascontiguousarray(left_out, float)
        return count_pairs(self.forest.cohort.take(group), totals, totals > 0)
