"""Warnings about fits that succeeded, but whose numbers may mislead."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxcg.models.cox.proportional_hazards import DROPOUT, HazardsTest
from jaxcg.models.cox.regression import Fit, Regression
from jaxcg.models.cox.risk_sets import CoxRiskSets
from jaxcg.models.cox.terms import named
from jaxcg.runtime.wording import count_of, listing, p_equals, warn

# The drop-out's model fails if the test of all its columns has a smaller p, or that of one column after Bonferroni's
# correction. The two together then warn of a right model in about 1% of data sets.
WARNING_LEVEL = 0.005
# In strata that are too small the tests reject too often, so only overwhelming evidence is reported.
_WARNING_LEVEL_IN_SMALL_STRATA = 1e-6
# In simulations, the bias that small strata give a coefficient was up to tau^2 (strata - 1) / sqrt(events) standard
# errors. A bias of this size takes the coverage of a 95% interval down to 91%.
_MOST_STRATA_BIAS = 0.6

# If an event shares its time with this share of those at risk, Breslow's coefficients are a few percent below Efron's.
_HEAVY_TIES = 0.05
# With fewer ties, a large sample can still make that a noticeable number of standard errors.
_MOST_TIES_SHIFT = 0.25
_FEWEST_TIED_EVENTS = 20  # Fewer than this are the chance ties of a small sample, and say nothing about its unit.


def warn_about(regression: Regression, fits: Sequence[Fit], tests: Mapping[float, Sequence[HazardsTest]]) -> None:
    """Give each warning once for all of these fits. `tests` holds the tests of each fit by its tau."""
    missing = np.any([fit.missing for fit in fits], axis=0)
    if missing.any():
        warn(regression.design.describe_missing(missing))
    _warn_of_infinite_dropout(regression, fits, missing)
    warn_of_ties(regression.risk_sets, np.array([fit.coef / fit.standard_error for fit in fits]))
    warn_of_small_strata(regression.risk_sets, list(tests))
    warn_of_dropout_trend(regression.risk_sets, list(tests.items()))


def _warn_of_infinite_dropout(regression: Regression, fits: Sequence[Fit], already_named: np.ndarray) -> None:
    """Warn of the drop-out's coefficients that are infinite, except for terms that another warning has named."""
    cohort = regression.risk_sets.cohort
    count = int(cohort.dependent.sum())
    infinite = np.isnan([fit.dropout_coef for fit in fits]).any(axis=0) & ~already_named
    # It is of no concern to whoever has neither flagged drop-outs nor assumed a tau.
    is_of_concern = cohort.dropout is not None or any(fit.copula.tau for fit in fits)
    if count and infinite.any() and is_of_concern:
        warn(
            f"with {count_of(count, 'drop-out')}, the drop-out's model has no finite coefficient for "
            f"{named(regression.terms, infinite)}. The event's coefficients and standard errors stand, as their "
            "limits. To fit the drop-out on fewer columns, name those in dropout_features"
        )


def warn_of_ties(risk_sets: CoxRiskSets, wald_statistics: Float[np.ndarray, "..."]) -> None:
    """Warn if Breslow's method differs noticeably from Efron's. The statistics are coefficients over their errors."""
    time_rows, events = np.unique(risk_sets.first_tied[risk_sets.cohort.event], return_counts=True)
    if events[events > 1].sum() < _FEWEST_TIED_EVENTS:
        return
    at_risk = risk_sets.stratum_end[time_rows] - time_rows
    share = np.average((events - 1) / at_risk, weights=events)
    # Breslow's method keeps tied events at risk for one another, which shrinks a coefficient. In real data it does
    # so by about that share: by half of it if effects are weak, and by more if the events are those at a high risk.
    shift = share * np.nanmax(np.abs(wald_statistics), initial=0)
    if share >= _HEAVY_TIES or shift >= _MOST_TIES_SHIFT:
        warn(
            f"ties are heavy: on average, an event shares its time with {share:.1%} of those at risk. They are handled "
            "by Breslow's method, which draws hazard ratios towards 1, so these differ from Efron's, the default of R "
            "and lifelines. Coarse times also bias a ratio if drop-out is unequal. Use finer times if you have them"
        )


def _has_small_strata(risk_sets: CoxRiskSets, tau: float) -> bool:
    """Whether the baselines rest on too few subjects for so strong a correction. A negative tau did little harm."""
    cohort = risk_sets.cohort
    # Only a stratum that has both kinds of exit is corrected at all.
    corrected = np.intersect1d(risk_sets.stratum[cohort.event], risk_sets.stratum[cohort.dependent])
    return max(tau, 0) ** 2 * (len(corrected) - 1) / np.sqrt(cohort.event.sum()) > _MOST_STRATA_BIAS


def warn_of_small_strata(risk_sets: CoxRiskSets, taus: Sequence[float]) -> None:
    """Warn of the taus at which the strata are too small for the correction."""
    affected = [tau for tau in taus if _has_small_strata(risk_sets, tau)]
    if affected:
        events = count_of(int(risk_sets.cohort.event.sum()), "event")
        warn(
            f"{len(risk_sets.stratum_starts):,} strata are many for {events} at tau = {listing(affected)}. The "
            "correction for drop-out then rests on baselines from few subjects, which can bias the hazard ratios and "
            "makes the tests of proportional hazards reject too often. Merge some strata"
        )


def failing_features(tests: Sequence[HazardsTest], level: float = WARNING_LEVEL) -> dict[str, float]:
    """The columns in which the drop-out's model fails, each with the p that shows it. Empty if the model passes."""
    rows = [test for test in tests if test.model == DROPOUT]
    pvalues = {test.feature: test.pvalue for test in rows[:-1] if test.pvalue is not None}
    failing = {feature: pvalue for feature, pvalue in pvalues.items() if pvalue * len(pvalues) < level}
    if failing or not pvalues:
        return failing
    # The columns fail only together, so the one that contributes most is named.
    together = rows[-1].pvalue
    if together is not None and together < level:
        worst = min(pvalues, key=pvalues.__getitem__)
        return {worst: together}
    return {}


def warn_of_dropout_trend(
    risk_sets: CoxRiskSets, models: Sequence[tuple[float, Sequence[HazardsTest]]], among: int = 1
) -> None:
    """Warn once of all these models, each given by its tau and its tests, whose drop-out fails.

    For the models of `among` different columns, Bonferroni's correction keeps false warnings as rare as for one.
    """
    taus = []
    least_pvalues: dict[str, float] = {}
    for tau, tests in models:
        # At tau = 0 the event's estimates do not depend on the drop-out's model.
        if tau == 0:
            continue
        level = WARNING_LEVEL
        if _has_small_strata(risk_sets, tau):
            level = _WARNING_LEVEL_IN_SMALL_STRATA
        failing = failing_features(tests, level / among)
        if failing and tau not in taus:
            taus.append(tau)
        for feature, pvalue in failing.items():
            least_pvalues[feature] = min(pvalue, least_pvalues.get(feature, 1))
    if not taus:
        return
    evidence = p_equals(min(least_pvalues.values()), 2)
    if len(least_pvalues) > 1 or len(taus) > 1:
        evidence = f"the least {evidence}"
    message = (
        f"the hazards of drop-out are not proportional in {listing(list(least_pvalues))} at tau = {listing(taus)} "
        f"({evidence}). The correction for drop-out rests on that model, so the event's hazard ratios may be biased, "
        "and can be further from the truth than with no correction at all. To compare two groups, use "
        "hazard_ratio_test, which needs no model of drop-out. A column whose own ratio is not needed can form strata="
    )
    if risk_sets.cohort.dropout is None:
        message += ". First of all, flag the drop-outs, since here even the end of the study counts as one"
    warn(message)
