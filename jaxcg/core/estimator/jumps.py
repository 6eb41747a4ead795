"""What one event does to a group's curve and to its variance. docs/estimator.md derives every line.

These formulas are elementwise. A schedule only decides in which order, and how many at once, they are applied.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Shaped

from jaxcg.core.copulas.base import Copula, RiskSet, greenwood_increment
from jaxcg.core.numerics.arithmetic import Arithmetic


def risk_set(
    arithmetic: Arithmetic, at_risk: Shaped[Array, "..."], size: Shaped[Array, "..."], dtype: DTypeLike
) -> RiskSet:
    """Return the risk set of a group without administrative censoring, in which pi = at_risk / size.

    Where there is such censoring, a schedule replaces pi and its variance by values that it carries through the events
    and drop-outs, as `RiskSet.after` says.
    """
    at_risk, size = (jnp.maximum(count, 1).astype(dtype) for count in (at_risk, size))
    gone = size - at_risk
    log1p = arithmetic.real.log1p
    return RiskSet(
        at_risk=at_risk,
        observed_share=at_risk / size,
        cumulative_hazard=log1p(gone / at_risk),
        hazard_increment=log1p(1 / (at_risk - 1)),
        hazard_variance=gone / (at_risk * size),
    )


class Move(NamedTuple):
    """What an event does to phi(pi). All three values are held as the `Arithmetic` holds values of phi."""

    increment: Float[Array, "..."]
    """What phi(pi) gains, and with it phi(S)."""
    slope_before: Float[Array, "..."] | None
    """The slope of phi(pi) in the cumulative hazard just before the event, or None where no variance is wanted."""
    slope_after: Float[Array, "..."] | None
    """The same slope just after the event."""


def move_of(copula: Copula, arithmetic: Arithmetic, risk: RiskSet) -> Move:
    """Return what an event in this risk set does to phi(pi)."""
    # The slope at pi = 0 acts on nothing.
    after = jnp.where(risk.at_risk > 1, copula._slope(arithmetic, risk.after()), arithmetic.zero)
    return Move(copula._increment(arithmetic, risk), copula._slope(arithmetic, risk), after)


def curve_after_event(
    copula: Copula, arithmetic: Arithmetic, generator_sum: Float[Array, "..."], increment: Float[Array, "..."]
) -> tuple[Float[Array, "..."], Float[Array, "..."], Float[Array, "..."]]:
    """Take one step of the estimator, phi(S) <- phi(S) + increment.

    It returns the new phi(S), S, and the slope of S in phi(S).

    Loops over the subjects take this step at each event, so that they store nothing for each row.
    `curve_from_increments` in follow.py takes all the steps at once, by a cumulative sum.
    """
    generator_sum = arithmetic.add(generator_sum, increment)
    survival, slope = copula._inverse(arithmetic, generator_sum)
    return generator_sum, survival, slope


class Jump(NamedTuple):
    """What an event does to the curve's error x, which becomes decay x + drift h + kick e.

    Here h is the error of the cumulative hazard so far, and e is what the event adds to h.
    """

    decay: Float[Array, "..."]
    drift: Float[Array, "..."]
    kick: Float[Array, "..."]
    covariance: Float[Array, "..."]
    """The covariance of drift h + kick e with the hazard's new error, h + e."""
    variance: Float[Array, "..."]
    """The variance of drift h + kick e."""

    def where(self, happens: Bool[Array, "..."]) -> "Jump":
        """Return this jump where an event `happens`, and elsewhere one that leaves the error as it is."""
        no_jump = (1, 0, 0, 0, 0)
        return Jump(*(jnp.where(happens, value, idle) for value, idle in zip(self, no_jump, strict=True)))


def jump_of(
    arithmetic: Arithmetic, risk: RiskSet, move: Move, old_slope: Float[Array, "..."], slope: Float[Array, "..."]
) -> Jump:
    """Return an event's jump, from the slopes of phi's inverse just before and just after it.

    Only ratios of slopes are formed, since they stay in the floating-point range where the slopes do not.
    """
    assert move.slope_before is not None
    assert move.slope_after is not None
    decay = arithmetic.to_real(arithmetic.divide(slope, old_slope))
    before = arithmetic.to_real(arithmetic.multiply(slope, move.slope_before))
    after = arithmetic.to_real(arithmetic.multiply(slope, move.slope_after))
    drift = before - after
    noise = after * greenwood_increment(risk.at_risk)
    carried = drift * risk.hazard_variance
    # Convexity bounds the decay by 1. It is undefined only where there is no error to decay.
    return Jump(jnp.where(decay < 1, decay, 1), drift, -after, carried - noise, drift * carried + after * noise)


class Change(NamedTuple):
    """A running value just before and just after one subject leaves."""

    before: Float[Array, "..."]
    after: Float[Array, "..."]


Running = Callable[[str, Float[Array, "..."], Float[Array, "..."]], Change]
"""`running(name, decay, add)` follows the named value v <- decay * v + add, from 0."""

MOMENTS = ("hx", "xx", "hy", "xy")
"""The running covariances of the errors in the hazard (h), the curve (x) and its area (y)."""


class CurveMoments(NamedTuple):
    """Just after each subject, the covariance of the hazard's error with the curve's, and the curve's variance."""

    hx: Float[Array, "..."]
    xx: Float[Array, "..."]


def curve_moments(jump: Jump, running: Running) -> CurveMoments:
    """Follow the curve's variance, and the covariance that it depends on, through the jumps."""
    hx = running("hx", jump.decay, jump.covariance)
    xx = running("xx", jump.decay**2, 2 * jump.decay * jump.drift * hx.before + jump.variance)
    return CurveMoments(hx.after, xx.after)


def area_variance(jump: Jump, running: Running, width: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return what the `width` of time after each subject adds to the variance of the area under the curve."""
    hx, xx = curve_moments(jump, running)
    hy = running("hy", jnp.ones((), hx.dtype), hx * width)
    xy = running("xy", jump.decay, jump.drift * hy.before + xx * width)
    return (2 * xy.after - xx * width) * width
