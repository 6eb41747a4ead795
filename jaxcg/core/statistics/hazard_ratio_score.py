"""Cox's score on two groups' corrected numbers of events: its root, and that root's standard error.

docs/estimator.md derives every line.
"""

import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcg.core.estimator.backward import RowView, sum_backward
from jaxcg.core.estimator.curve import Estimate
from jaxcg.core.estimator.hazards import Hazards, RiskCounts, effect_of_error
from jaxcg.core.numerics.arithmetic import safe_sqrt
from jaxcg.core.numerics.hints import one_kernel

_LONGEST_STEP = 8.0  # in the log hazard ratio: a longer step, from a flat stretch, could overflow
_MOST_STEPS = 60  # even if every step halves the bracket, so many reach the last digit

Lanes: TypeAlias = Float[Array, "*lanes"]


class CoxScore(NamedTuple):
    """Everything that Cox's score depends on, apart from the hazard ratio."""

    risk: RiskCounts
    curves: tuple[Hazards, Hazards]
    """The two groups' curves. The second may have a last axis of lanes, one for each of several copulas, and then the
    estimate has that axis too.
    """
    efron: Bool[ArrayLike, ""]
    """True for Efron's handling of ties, and False for Breslow's."""


class _Side(NamedTuple):
    """One group's part in one event's term of the score, which is the second group's `excess` less the first's."""

    excess: Float[Array, "..."]
    """The group's corrected events, times the other group's share of the risk."""
    falls_by: Float[Array, "..."]
    """How fast `excess` falls as the log of the group's own risk rises. Both groups' add up to the information."""
    on_hazard: Float[Array, "..."]
    """The derivative of the group's excess, less the other's, in the group's hazard."""


def _sides(score: CoxScore, rows: RowView, ratio: Lanes) -> list[_Side]:
    """Return each group's part in the score's terms for the rows in view, at the hazard ratio `ratio`."""
    exits = rows.read(score.risk.exits)
    at_risk = [rows.read(group.at_risk) for group in score.risk.groups]
    hazards = [rows.read(curve.hazard) for curve in score.curves]
    # Efron's rule takes this share of the tied events out of the risk set. Breslow's takes none.
    gone = jnp.where(score.efron, exits.tie_fraction, 0)
    relative_risks = 1, ratio
    events = [at_risk[k] * hazards[k] for k in (0, 1)]
    risks = [relative_risks[k] * (at_risk[k] - gone * events[k]) for k in (0, 1)]
    per_risk = 1 / jnp.where(exits.event_weight > 0, risks[0] + risks[1], 1)
    sides = []
    for own, other in ((0, 1), (1, 0)):
        weight = exits.event_weight * risks[other] * per_risk
        excess = weight * events[own]
        through_ties = (events[0] + events[1]) * gone * relative_risks[own] * per_risk
        sides.append(_Side(excess, excess * risks[own] * per_risk, weight * at_risk[own] * (1 + through_ties)))
    return sides


def _newton_step(score: CoxScore, beta: Lanes, parallel: bool) -> Lanes:
    """Return Newton's step from `beta` towards the root. The step is infinite or NaN if there is no root.

    The score is a difference of two positive sums. The logarithm of their ratio has the same root and is nearly a
    straight line, so the first step from 0 already gives about Mantel and Haenszel's estimate.
    """
    ratio = jnp.exp(beta)

    def terms(rows: RowView) -> list[Array]:
        first, second = _sides(score, rows, ratio)
        return [first.excess, second.excess, first.falls_by, second.falls_by]

    first, second, first_slope, second_slope = sum_backward(terms, score.risk.n, parallel)
    gap = jnp.log(second) - jnp.log(first)
    return jnp.where(jnp.isfinite(gap), gap / (first_slope / first + second_slope / second), gap)


class _Search(NamedTuple):
    """The state of the search for the log hazard ratio `beta`, in each lane."""

    beta: Lanes
    below: Lanes
    """The root lies between this and `above`."""
    above: Lanes
    is_open: Bool[Array, "*lanes"]
    """True in the lanes that are still searching."""
    steps: Int[Array, ""]


def _root(score: CoxScore, parallel: bool) -> Lanes:
    """Find the score's root by Newton's method, and halve the bracket whenever a step would leave it."""
    hazard = score.curves[1].hazard
    zero = jnp.zeros(hazard.shape[1:], hazard.dtype)
    # A step leaves an error of less than its square: about 1e-12 in float64.
    tolerance = jnp.finfo(hazard.dtype).eps ** 0.375

    def improve(search: _Search) -> _Search:
        step = _newton_step(score, search.beta, parallel)
        below = jnp.where(step > 0, search.beta, search.below)
        above = jnp.where(step < 0, search.beta, search.above)
        is_long = jnp.abs(step) > tolerance
        beta = search.beta + jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        beta = jnp.where(is_long & ((beta <= below) | (beta >= above)), (below + above) / 2, beta)
        beta = jnp.where(jnp.isfinite(step), beta, step)
        is_open = search.is_open & is_long & jnp.isfinite(beta)
        return _Search(jnp.where(search.is_open, beta, search.beta), below, above, is_open, search.steps + 1)

    start = _Search(zero, zero - math.inf, zero + math.inf, zero == 0, jnp.int32(0))
    return lax.while_loop(lambda search: search.is_open.any() & (search.steps < _MOST_STEPS), improve, start).beta


def _standard_error(score: CoxScore, beta: Lanes, parallel: bool) -> Lanes:
    """Return the standard error of the root `beta`, by the infinitesimal jackknife.

    A subject's weight acts on the score in two ways: through the curves, and through the risk sets.
    """
    ratio = jnp.exp(beta)

    def terms(rows: RowView) -> list[Array]:
        exits = rows.read(score.risk.exits)
        sides = _sides(score, rows, ratio)
        information = sides[0].falls_by + sides[1].falls_by
        same_time = jnp.where(exits.starts_time, 0, 1).astype(ratio.dtype)
        same_stratum = jnp.where(exits.starts_stratum, 0, 1).astype(ratio.dtype)

        def total_at_time(name: str, values: Array) -> Array:
            """The sum over a time's rows, in the first of them, and 0 in the others."""
            return (1 - same_time) * (rows.carry(name, same_time, same_time * values) + values)

        variance = jnp.zeros_like(information)
        for name, side, hazards, risk in zip(("first", "second"), sides, score.curves, score.risk.groups, strict=True):
            curve = rows.read(hazards)
            group = rows.read(risk)
            # The hazard is 1 - S(t) / S(t-), and stays 0 whatever the weights at a time without an event.
            moves = (curve.hazard > 0) & exits.starts_time
            on_hazard = total_at_time(f"{name} on hazard", side.on_hazard)
            on_after = jnp.where(moves, -on_hazard / jnp.where(moves, curve.survival_before, 1), 0)
            through_curve = effect_of_error(rows, name, exits, curve, -(1 - curve.hazard) * on_after, on_after)
            # An error e that gives more weight to those who leave gives less to every later risk set.
            on_size = total_at_time(f"{name} on size", side.excess - information)
            on_later_sizes = rows.carry(f"{name} later sizes", same_stratum, same_stratum * on_size)
            variance += group.noise * (through_curve - on_later_sizes) ** 2
            # The group's mean weight in the stratum scales all its risk sets.
            variance += (1 - same_stratum) * (on_later_sizes + on_size) ** 2 / jnp.maximum(group.at_risk, 1)
        return [variance, information]

    variance, information = sum_backward(terms, score.risk.n, parallel)
    return safe_sqrt(variance) / information


def solve(score: CoxScore, parallel: bool) -> Estimate:
    """Return the log hazard ratio at which the score is 0, with its standard error.

    If only one group has an event while the other is at risk, they are infinite and NaN. If neither has, both are NaN.
    """
    first, second = score.curves
    if parallel and second.hazard.ndim > 1:
        return jax.vmap(lambda lane: solve(score._replace(curves=(first, lane)), parallel), in_axes=1)(second)

    def estimate() -> Estimate:
        beta = _root(jax.tree.map(lax.stop_gradient, score), parallel)
        exists = jnp.isfinite(beta)
        root = jnp.where(exists, beta, 0)
        if parallel:
            # A search of unknown length has no gradient. One more step from the root has the root's own.
            root += jnp.where(exists, _newton_step(score, root, parallel), 0)
        error = _standard_error(score, root, parallel)
        return Estimate(jnp.where(exists, root, beta), jnp.where(exists, error, jnp.nan))

    if parallel:
        return estimate()
    return one_kernel(estimate)()
