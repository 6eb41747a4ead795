"""What one event does to a group's curve and to its variance. docs/estimator.md derives every line.

These formulas are elementwise. A schedule only decides in which order, and how many at once, they are applied.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxcg.core.copulas.base import Copula, RiskSet, greenwood_increment
from jaxcg.core.estimator.sample import OptionalArray
from jaxcg.core.numerics.arithmetic import Arithmetic


def risk_set(arithmetic: Arithmetic, at_risk: Array, size: Array, dtype: DTypeLike) -> RiskSet:
    """The risk set without administrative censoring, where pi = at_risk / size.

    With it, a schedule carries pi and its variance through the events and drop-outs, as `RiskSet.after` says.
    """
    at_risk, size = (jnp.maximum(count, 1).astype(dtype) for count in (at_risk, size))
    gone = size - at_risk
    log1p = arithmetic.real.log1p
    return RiskSet(at_risk, at_risk / size, log1p(gone / at_risk), log1p(1 / (at_risk - 1)), gone / (at_risk * size))


class Move(NamedTuple):
    """The generator around an event, in numbers. The slopes are in the hazard."""

    increment: Array
    slope_before: OptionalArray
    slope_after: OptionalArray


def move_of(copula: Copula, arithmetic: Arithmetic, risk: RiskSet) -> Move:
    # The slope at pi = 0 acts on nothing.
    after = jnp.where(risk.at_risk > 1, copula._slope(arithmetic, risk.after()), arithmetic.zero)
    return Move(copula._increment(arithmetic, risk), copula._slope(arithmetic, risk), after)


def curve_after_event(
    copula: Copula, arithmetic: Arithmetic, generator_sum: Array, increment: Array
) -> tuple[Array, Array, Array]:
    """One step of the estimator, phi(S) <- phi(S) + increment.

    It returns the new phi(S), S, and the slope of S in phi(S).

    Loops over the subjects take this step at each event. `follow.py` takes all the steps at once, by a cumulative sum.
    """
    generator_sum = arithmetic.add(generator_sum, increment)
    survival, slope = copula._inverse(arithmetic, generator_sum)
    return generator_sum, survival, slope


class Jump(NamedTuple):
    """An event takes the curve's error x to decay x + drift h + kick e: h is the hazard's error, e its new part."""

    decay: Array
    drift: Array
    kick: Array
    covariance: Array
    """Of drift h + kick e, with h + e."""
    variance: Array
    """Of drift h + kick e."""

    def where(self, happens: Array) -> "Jump":
        return Jump(*(jnp.where(happens, value, idle) for value, idle in zip(self, (1, 0, 0, 0, 0), strict=True)))


def jump_of(arithmetic: Arithmetic, risk: RiskSet, move: Move, old_slope: Array, slope: Array) -> Jump:
    """From the slopes of phi's inverse around the event. Ratios of slopes stay in range where slopes do not."""
    decay = arithmetic.to_real(arithmetic.divide(slope, old_slope))
    before, after = (arithmetic.to_real(arithmetic.multiply(slope, s)) for s in (move.slope_before, move.slope_after))
    drift = before - after
    noise = after * greenwood_increment(risk.at_risk)
    carried = drift * risk.hazard_variance
    # Convexity bounds the decay by 1. It is undefined only where there is no error to decay.
    return Jump(jnp.where(decay < 1, decay, 1), drift, -after, carried - noise, drift * carried + after * noise)


class Change(NamedTuple):
    """A running value around one subject."""

    before: Array
    after: Array


Running = Callable[[str, Array, Array], Change]
"""`running(name, decay, add)` follows the named value v <- decay * v + add, from 0."""

MOMENTS = ("hx", "xx", "hy", "xy")
"""The running covariances of the errors in the hazard (h), the curve (x) and its area (y)."""


class CurveMoments(NamedTuple):
    """Just after each subject."""

    hx: Array
    xx: Array


def curve_moments(jump: Jump, running: Running) -> CurveMoments:
    hx = running("hx", jump.decay, jump.covariance)
    xx = running("xx", jump.decay**2, 2 * jump.decay * jump.drift * hx.before + jump.variance)
    return CurveMoments(hx.after, xx.after)


def area_variance(jump: Jump, running: Running, width: Array) -> Array:
    """What the `width` of time after each subject adds to the variance of the area under the curve."""
    hx, xx = curve_moments(jump, running)
    hy = running("hy", jnp.ones((), hx.dtype), hx * width)
    xy = running("xy", jump.decay, jump.drift * hy.before + xx * width)
    return (2 * xy.after - xx * width) * width
