"""One group's curve after every subject, by cumulative sums over the sorted risk sets."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.copulas.base import Copula, RiskSet, greenwood_increment
from jaxcg.core.estimator.jumps import Change, Jump, Running, jump_of, move_of, risk_set
from jaxcg.core.estimator.sample import OptionalArray, Sample
from jaxcg.core.numerics.arithmetic import Arithmetic
from jaxcg.core.numerics.segments import row_before, running_total

T = TypeVar("T")


class Group(NamedTuple):
    """One group as a subject leaves the risk set."""

    at_risk: Array
    """R, the members at risk just before."""
    leaves: Array
    """Whether the subject is a member."""
    survival: Array
    """The group's curve just after."""
    jump: Jump
    """What the subject does to the curve's error."""
    running: Running
    """Holds the group's running values, such as the moments of that error."""


def _previous(values: Array, first: float) -> Array:
    return jnp.concatenate([jnp.full(1, first, values.dtype), values[:-1]])


def _in_turn(step: Callable[[Array, T], Array], start: Array, rows: T) -> Array:
    return lax.scan(lambda value, row: (step(value, row),) * 2, start, rows)[1]


def running_sum(values: Array, parallel: bool) -> Array:
    return jnp.cumsum(values) if parallel else _in_turn(jnp.add, jnp.zeros((), values.dtype), values)


def _running(parallel: bool, name: str, decay: Array, add: Array) -> Change:
    decay = jnp.broadcast_to(decay, add.shape)
    if parallel:
        after = lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (decay, add))[1]
    else:
        after = _in_turn(lambda x, row: row[0] * x + row[1], jnp.zeros((), add.dtype), (decay, add))
    return Change(_previous(after, 0), after)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def follow_events(
    arithmetic: Arithmetic, parallel: bool, copula: Copula, risk: RiskSet, happens: Array, first: OptionalArray
) -> tuple[Array, Jump]:
    """The curve after each row, and what the row does to its error. Where `first` is true, a new curve starts."""
    move = move_of(copula, arithmetic, risk)
    zero = jnp.full((), arithmetic.zero, risk.hazard_increment.dtype)
    increment = jnp.where(happens, move.increment, zero)
    if first is not None:
        total = running_total(increment, first, parallel, arithmetic.add)
    elif parallel:
        total = arithmetic.cumsum(increment)
    else:
        total = _in_turn(arithmetic.add, zero, increment)
    survival, slope = copula._inverse(arithmetic, total)
    old_slope = _previous(slope, 1) if first is None else row_before(slope, first, 1)
    jump = jump_of(arithmetic, risk, move, old_slope, slope).where(happens)
    return jnp.where(total == zero, 1, survival), jump


@follow_events.defjvp
def _curve_in_theta(arithmetic: Arithmetic, parallel: bool, primals: tuple, tangents: tuple) -> tuple:
    """Always in forward mode, where the infinities of masked rows stay masked. `risk` comes from counts alone."""
    copula, *rest = primals
    # At independence the formulas are 0 / 0, so the derivative is taken just beside it.
    beside = jnp.finfo(copula.theta.dtype).eps ** 0.5
    theta = copula.theta + jnp.where(jnp.abs(copula.tau) < beside / 16, 2 * beside, 0).astype(copula.theta.dtype)

    def curve(theta: Array) -> tuple[Array, Jump]:
        return follow_events.fun(arithmetic, parallel, copula._from_leaves(None, (copula.tau, theta)), *rest)

    _, slopes = jax.jvp(curve, (theta,), (jnp.ones_like(theta),))
    # What is left undefined belongs to a curve that has reached 0, whatever theta is.
    change = jax.tree.map(lambda slope: jnp.where(jnp.isfinite(slope), slope, 0) * tangents[0].theta, slopes)
    return follow_events(arithmetic, parallel, *primals), change


def follow_group(sample: Sample, member: Array, copula: Copula, arithmetic: Arithmetic, parallel: bool) -> Group:
    """One group at every row: in log depth if `parallel`, or in turn, which a CPU runs and compiles faster.

    The compiler drops the fields that the caller leaves unused.
    """
    member = member & (sample.remaining > 0)
    size = member.sum(dtype=jnp.int32)
    at_risk = size - jnp.cumsum(member, dtype=jnp.int32) + member
    happens = member & sample.event
    risk = risk_set(arithmetic, at_risk, size, sample.time.dtype)
    if sample.dropout is not None:
        lowers_share = member & (sample.event | sample.dropout) & (at_risk > 1)
        parts = (
            jnp.where(lowers_share, part, 0) for part in (risk.hazard_increment, greenwood_increment(risk.at_risk))
        )
        hazard, greenwood = (_previous(running_sum(part, parallel), 0) for part in parts)
        risk = risk._replace(observed_share=jnp.exp(-hazard), cumulative_hazard=hazard, hazard_variance=greenwood)
    survival, jump = follow_events(arithmetic, parallel, copula, risk, happens, None)
    return Group(at_risk, member, survival, jump, partial(_running, parallel))
