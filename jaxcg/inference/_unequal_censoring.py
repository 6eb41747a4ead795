"""Telling when two groups' censoring clearly differs, which voids the L1 test's guarantee.

Under dependent censoring, a group that only lives longer also shows more censoring, so a logrank test of the
censorings would cry wolf. The censoring curves must therefore differ, in the same direction, under independence,
under the assumed dependence and under a strong one: then no tau in between explains the difference away.
"""

import warnings

import jax
import numpy as np

from jaxcg.core.cge import counted
from jaxcg.core.copulas import Copula, Independence, make_copula
from jaxcg.core.rmst import RMST
from jaxcg.core.scoring import score_observed
from jaxcg.inference._logrank import logrank_of
from jaxcg.runtime.cohort import Cohort
from jaxcg.runtime.threads import in_float64

_CLEAR_P = 0.01
_CONFIRMING_Z = 1.645
_STRONG_TAU = 0.75
_FOLLOW_UP_SHARE = 0.9  # the curves' tails are too noisy to compare

_score_observed = jax.jit(score_observed)


class UnequalCensoringWarning(UserWarning):
    """The groups' censoring clearly differs, so the L1 test may not hold its level."""


def more_censored_group(data: Cohort, copula: Copula) -> int | None:
    """0 or 1 for a group that is clearly censored earlier than the other, or None."""
    reverse = logrank_of(data._replace(event=~data.event).sorted())
    if reverse.pvalue > _CLEAR_P:
        return None
    heavier = int(reverse.signed_statistic > 0)
    horizon = min(float(np.quantile(own.time, _FOLLOW_UP_SHARE)) for own in data.by_group().values())
    family = "clayton" if isinstance(copula, Independence) else copula.family
    with in_float64():
        sample = counted(data.padded(), "censoring")
        for tau in (copula.tau, _STRONG_TAU):
            score = jax.device_get(_score_observed(RMST(horizon), sample, make_copula(family, tau)))
            if not (score.value > _CONFIRMING_Z and (score.second < score.first) == heavier):
                return None
    return heavier


def warn_of_unequal_censoring(data: Cohort, copula: Copula) -> None:
    heavier = more_censored_group(data, copula)
    if heavier is not None:
        shares = np.divide(data.per_group(~data.event), data.per_group())
        warnings.warn(
            f"group {data.labels[heavier]!r} is clearly censored earlier than group {data.labels[1 - heavier]!r} "
            f"({shares[heavier]:.0%} and {shares[1 - heavier]:.0%} censored). The L1 test assumes equal censoring and "
            "may reject too often or too seldom; use rmst_test, which does not.",
            UnequalCensoringWarning,
            stacklevel=4,
        )
