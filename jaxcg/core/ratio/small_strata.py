"""The last step of the hazard ratio: give no number where the strata are too small for the assumed dependence.

A weight is estimated from one group's members in one stratum. If they are few and the dependence is strong, the true
weight changes faster than their exits can show. Each such stratum adds its own bias, and more strata do not average it
away. The constants were fitted to simulated trials, and experiments/hazard_ratio/limits.py checks them on others.
"""

from jaxcg.core.copulas.base import namespace
from jaxcg.core.estimator.curve import Estimate
from jaxcg.core.numerics.arithmetic import EitherArray
from jaxcg.core.ratio.risk_sets import RiskSets

_MOST_STRAIN = 0.45  # beyond this, the test's level can pass 0.08


def enough_members(tau: EitherArray) -> EitherArray:
    """Return the number of a group's members in a stratum that is always enough at this tau.

    It is 20 at a tau of 0.75, and below that it is proportional to the cross-ratio. Above, it rises faster. A negative
    tau needs more than a positive one of its size, but never more than 20, since no hazard can fall below 0.
    """
    xp = namespace(tau)
    strength = (1 + abs(tau)) / (1 - abs(tau)) / 7  # Clayton's cross-ratio, over its value at a tau of 0.75
    return 20 * xp.where(tau < 0, xp.minimum(1.5 * strength, 1), strength * xp.clip(strength, 1, 3))


def strain(risk: RiskSets, k: int, tau: EitherArray) -> EitherArray:
    """Measure the bias that group k's drop-outs in small strata may cause, on the scale of the standard error.

    Each drop-out counts by the size of tau, by the share of enough members that its stratum lacks, and by the other
    group's share of those at risk. The sum is divided by the square root of the number of events that are compared.
    """
    group, other = risk.groups[k], risk.groups[1 - k]
    xp = group.staying.__array_namespace__()
    is_dropout = (group.hazard_increment > 0) & ~risk.rows.is_event
    others_share = other.staying / xp.maximum(group.leaving + group.staying + other.staying, 1)
    lacking = xp.maximum(1 - group.stratum_size / enough_members(tau), 0)
    compared = (risk.rows.is_event & (group.risk_set > 0) & (other.risk_set > 0)).sum().astype(lacking.dtype)
    return abs(tau) * (is_dropout * others_share * lacking).sum() / xp.sqrt(xp.maximum(compared, 1))


def unless_strained(found: Estimate, strain_of_both: EitherArray) -> Estimate:
    """Return the estimate, or NaN in its place where the two groups' strains add up to too much."""
    xp = found.estimate.__array_namespace__()
    is_withheld = (strain_of_both > _MOST_STRAIN) & xp.isfinite(found.estimate)
    return Estimate(*(xp.where(is_withheld, xp.nan, value) for value in found))
