"""The matrix schedule: cumulative sums over all subjects, with `vmap` over a matrix of labelings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core._arithmetic import Arithmetic
from jaxcg.core._estimator import Change, Jump, jump_of, move_of, risk_of
from jaxcg.core.copulas import Copula, Risk, noise_of
from jaxcg.core.labelings import Labelings, as_matrix
from jaxcg.core.sample import Sample
from jaxcg.core.statistic import Comparison, Group


def _previous(values: Array, first: Any) -> Array:
    return jnp.concatenate([jnp.full(1, first, values.dtype), values[:-1]])


def _in_turn(step: Callable[[Array, Any], Array], start: Array, rows: Any) -> Array:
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
def _curve(arithmetic: Arithmetic, parallel: bool, copula: Copula, risk: Risk, happens: Array) -> tuple[Array, Jump]:
    move, zero = move_of(copula, arithmetic, risk, slopes=True), jnp.full((), arithmetic.zero, risk.step.dtype)
    increment = jnp.where(happens, move.increment, zero)
    total = arithmetic.cumsum(increment) if parallel else _in_turn(arithmetic.add, zero, increment)
    survival, slope = copula._inverse(arithmetic, total)
    jump = jump_of(arithmetic, risk, move, _previous(slope, 1), slope).where(happens)
    return jnp.where(total == zero, 1, survival), jump


@_curve.defjvp
def _curve_in_theta(arithmetic: Arithmetic, parallel: bool, primals: Any, tangents: Any) -> Any:
    """Always in forward mode, where the infinities of masked rows stay masked. `risk` comes from counts alone."""
    copula, *rest = primals
    # At independence the formulas are 0 / 0, so the derivative is taken just beside it.
    beside = jnp.finfo(copula.theta.dtype).eps ** 0.5
    theta = copula.theta + jnp.where(jnp.abs(copula.tau) < beside / 16, 2 * beside, 0).astype(copula.theta.dtype)

    def curve(theta: Array) -> Any:
        return _curve.fun(arithmetic, parallel, copula._from_leaves(None, (copula.tau, theta)), *rest)

    _, slopes = jax.jvp(curve, (theta,), (jnp.ones_like(theta),))
    # What is left undefined belongs to a curve that has reached 0, whatever theta is.
    change = jax.tree.map(lambda slope: jnp.where(jnp.isfinite(slope), slope, 0) * tangents[0].theta, slopes)
    return _curve(arithmetic, parallel, *primals), change


def follow_group(sample: Sample, member: Array, copula: Copula, arithmetic: Arithmetic, parallel: bool) -> Group:
    """One group at every row: in log depth if `parallel`, or in turn, which a CPU runs and compiles faster.

    The compiler drops the fields that the caller leaves unused.
    """
    member = member & (sample.remaining > 0)
    size = member.sum(dtype=jnp.int32)
    at_risk, happens = size - jnp.cumsum(member, dtype=jnp.int32) + member, member & sample.event
    risk = risk_of(arithmetic, at_risk, size, sample.time.dtype)
    if sample.dropout is not None:
        counts = member & (sample.event | sample.dropout) & (at_risk > 1)
        parts = (jnp.where(counts, part, 0) for part in (risk.step, noise_of(risk.at_risk)))
        hazard, greenwood = (_previous(running_sum(part, parallel), 0) for part in parts)
        risk = risk._replace(share=jnp.exp(-hazard), hazard=hazard, greenwood=greenwood)
    survival, jump = _curve(arithmetic, parallel, copula, risk, happens)
    return Group(at_risk, member, survival, jump, partial(_running, parallel))


def score_one(comparison: Comparison, arithmetic: Arithmetic, member: Array, parallel: bool = True) -> Any:
    """The score of one labeling, whose members are the first group."""
    statistic, sample, copula, _ = comparison
    first, second = (follow_group(sample, side, copula, arithmetic, parallel) for side in (member, ~member))
    return statistic.finish(jax.tree.map(jnp.sum, statistic.terms(first, second, statistic.weights(sample))), sample)


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Any]:
    """A function from a block of labelings to their scores."""
    score = jax.vmap(partial(score_one, comparison, arithmetic))
    return lambda labelings: score(as_matrix(labelings, comparison.sample, comparison.size))
