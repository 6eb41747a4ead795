"""Telling whether a split may owe its p-value to unequal censoring, and not to unequal survival.

Shuffling the covariates presumes that they change neither. So where the sides of a split are censored differently,
the difference in their restricted means must confirm it. That test is studentized, and holds its level there.
"""

import math

import numpy as np

from jaxcg.core.copulas.families import make_copula
from jaxcg.core.statistics.rmst import RMST
from jaxcg.inference.comparisons.logrank import logrank_of
from jaxcg.inference.resampling.permutations import observed_score
from jaxcg.inference.unseen import unseen_errors
from jaxcg.models.tree.search.node_tests import NodeTests
from jaxcg.runtime.checks.cohort import Cohort

# The censoring counts as unequal at this p-value of its logrank test. A false alarm only asks for a confirmation.
_UNEQUAL_P = 0.05
# The restricted means end at this quantile of the times of the side that leaves earlier.
_FOLLOW_UP_SHARE = 0.9


def may_be_censoring(tests: NodeTests, node: Cohort, lower: np.ndarray, level: float) -> bool:
    """Whether the two sides of a split are censored unequally, and their restricted means do not differ at `level`."""
    settings = tests.settings
    if settings.criterion == "rmst" or (settings.criterion == "logrank" and settings.tau == 0):
        return False  # These tests do not presume equal censoring.
    sides = node._replace(group=lower.astype(int), labels=("upper", "lower"))
    exits = (sides._replace(event=flags, dropout=None) for flags in (node.dependent, node.administrative))
    if not any(kind.event.any() and logrank_of(kind.sorted()).pvalue < _UNEQUAL_P for kind in exits):
        return False
    horizon = min(float(np.quantile(node.time[side], _FOLLOW_UP_SHARE)) for side in (lower, ~lower))
    if horizon == 0:
        return True
    copula = make_copula(settings.copula, settings.tau)
    statistic = RMST(horizon)
    score = statistic.allowing(observed_score(statistic, sides, copula), unseen_errors(sides, copula, horizon))
    return not math.erfc(score.value / math.sqrt(2)) < level
