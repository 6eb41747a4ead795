"""The schedule for GPUs: cumulative sums over all subjects, with `vmap` over a matrix of labelings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core._arithmetic import Arithmetic
from jaxcg.core._copulas import Copula
from jaxcg.core._labelings import Labelings, as_matrix
from jaxcg.core._sample import Sample
from jaxcg.core._steps import Group, Plan, Statistic, generator_values, jump_of


def _previous(values: Array, first: Any) -> Array:
    return jnp.concatenate([jnp.full(1, first, values.dtype), values[:-1]])


def _in_turn(step: Callable[[Array, Any], Array], start: Array, rows: Any) -> Array:
    return lax.scan(lambda value, row: (step(value, row),) * 2, start, rows)[1]


def running(decay: Array, add: Array, parallel: bool = True) -> tuple[Array, Array]:
    """x <- decay * x + add over all rows: in log depth, or in turn, which a CPU runs and compiles faster."""
    decay = jnp.broadcast_to(decay, add.shape)
    if parallel:
        after = lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (decay, add))[1]
    else:
        after = _in_turn(lambda x, row: row[0] * x + row[1], jnp.zeros((), add.dtype), (decay, add))
    return _previous(after, 0), after


def follow_group(
    copula: Copula, arithmetic: Arithmetic, member: Array, event: Array, plan: Plan, parallel: bool = True
) -> Group:
    """One group at every row. With `plan.curves`, this is the copula-graphic estimator."""
    size = member.sum(dtype=jnp.int32)
    at_risk = size - jnp.cumsum(member, dtype=jnp.int32) + member
    if not plan.curves:
        return Group(size, at_risk, member)
    happens = member & event
    increment, *slopes = generator_values(copula, arithmetic, at_risk, size, plan.jumps)
    increment = jnp.where(happens, increment, arithmetic.zero)
    zero = jnp.full((), arithmetic.zero, increment.dtype)
    total = arithmetic.cumsum(increment) if parallel else _in_turn(arithmetic.add, zero, increment)
    survival, slope = copula._inverse(arithmetic, total)
    jump = jump_of(arithmetic, _previous(slope, 1), slope, *slopes).where(happens) if plan.jumps else None
    return Group(size, at_risk, member, jnp.where(total == zero, 1, survival), jump)


def score_one(
    statistic: Statistic, sample: Sample, copula: Copula, arithmetic: Arithmetic, member: Array, parallel: bool = True
) -> tuple[Array, ...]:
    """The statistic for one labeling, whose members are the first group."""
    first, second = (
        follow_group(copula, arithmetic, side & (sample.remaining > 0), sample.event, statistic.plan, parallel)
        for side in (member, ~member)
    )
    terms = statistic.terms(first, second, statistic.weights(sample)[0], partial(running, parallel=parallel))
    return statistic.finish(tuple(term.sum() for term in terms), sample)


def scorer(
    statistic: Statistic, sample: Sample, size: Array, copula: Copula, arithmetic: Arithmetic
) -> Callable[[Labelings], tuple[Array, ...]]:
    """A function from a block of labelings with `size` members to their scores."""
    score = jax.vmap(partial(score_one, statistic, sample, copula, arithmetic))
    return lambda labelings: score(as_matrix(labelings, sample, size))
