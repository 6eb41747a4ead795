"""The schedule for CPUs: one pass over the subjects, with a block of labelings as the vector axis.

Nothing of size subjects times labelings is stored. A censoring costs a draw. An event moves one group, so it
costs one table look-up and one inverse of the generator.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core._arithmetic import Arithmetic
from jaxcg.core._copulas import Copula
from jaxcg.core._labelings import Labelings, lane_count
from jaxcg.core._sample import Sample
from jaxcg.core._schedule import one_kernel, own_loop
from jaxcg.core._steps import Group, Jump, Statistic, generator_values, jump_of

# XLA takes a gather from a longer table for a large operation, which `one_kernel` cannot hold.
_LONGEST_GATHER = 2**14


class _Curve(NamedTuple):
    total: Array  # the generator sum
    survival: Array
    slope: Any  # of phi's inverse, if the statistic needs jumps


class _Tally(NamedTuple):
    sums: tuple[Array, ...]
    running: tuple[Array, ...]


def _choose(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: lax.select(condition, x, y), a, b)


def _generator(
    sample: Sample, size: Array, copula: Copula, arithmetic: Arithmetic, slopes: bool
) -> Callable[[Array, Array], tuple[Array, ...]]:
    """`generator_values` by group and number at risk: from a table, unless each lane has its own size."""
    if size.ndim:
        return lambda first, at_risk: generator_values(
            copula, arithmetic, at_risk, jnp.where(first, size, sample.n - size), slopes
        )
    row = jnp.arange(1, len(sample.time) + 1, dtype=jnp.int32)
    second = row > size
    tables = generator_values(copula, arithmetic, row - second * size, jnp.where(second, sample.n - size, size), slopes)

    def entries(index: Array) -> tuple[Array, ...]:
        if index.ndim:
            return tuple(table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False) for table in tables)
        return tuple(lax.dynamic_index_in_dim(table, index, 0, False, allow_negative_indices=False) for table in tables)

    @own_loop
    def look_up(first: Array, at_risk: Array) -> tuple[Array, ...]:
        index = at_risk + jnp.where(first, -1, size - 1)
        return (
            entries(index)
            if len(row) <= _LONGEST_GATHER
            else lax.scan(lambda _, one: (None, entries(one)), None, index, unroll=8)[1]
        )

    return look_up


def scorer(
    statistic: Statistic, sample: Sample, size: Array, copula: Copula, arithmetic: Arithmetic
) -> Callable[[Labelings], tuple[Array, ...]]:
    """A function from a block of labelings with `size` members to their scores."""
    plan = statistic.plan
    weights, stop = statistic.weights(sample)
    generator = _generator(sample, size, copula, arithmetic, plan.jumps) if plan.curves else None

    def move(first: Group, second: Group, curves: tuple[_Curve, _Curve]) -> tuple[tuple[_Curve, _Curve], Jump | None]:
        assert generator is not None
        increment, *slopes = generator(first.leaves, jnp.where(first.leaves, first.at_risk, second.at_risk))
        old = _choose(first.leaves, *curves)
        total = arithmetic.add(old.total, increment)
        survival, slope = copula._inverse(arithmetic, total)
        new = _Curve(total, survival, slope if plan.jumps else None)
        jump = jump_of(arithmetic, old.slope, slope, *slopes) if plan.jumps else None
        return (_choose(first.leaves, new, curves[0]), _choose(first.leaves, curves[1], new)), jump

    def count(row: Array, groups: tuple[Group, Group], curves: Any, jump: Jump | None, tally: _Tally) -> _Tally:
        values: list[Array] = []

        def running(decay: Array, add: Array) -> tuple[Array, Array]:
            before = tally.running[len(values)]
            values.append(decay * before + add)
            return before, values[-1]

        first, second = (
            group._replace(survival=curve.survival, jump=jump and jump.where(group.leaves))
            for group, curve in zip(groups, curves, strict=True)
        )
        terms = statistic.terms(first, second, jax.tree.map(lambda column: column[row], weights), running)
        return _Tally(tuple(total + term for total, term in zip(tally.sums, terms, strict=True)), tuple(values))

    def walk(labelings: Labelings) -> tuple[Array, ...]:
        @own_loop
        def places_after(row: Array, places: Array) -> Array:
            return places - labelings.joins(row, places, sample.n - row)

        def step(row: Array, state: tuple[Array, Any, _Tally]) -> tuple[Array, Any, _Tally]:
            places, curves, tally = state
            left = places_after(row, places)
            groups = Group(size, places, left < places), Group(sample.n - size, sample.n - row - places, left == places)

            def move_and_count(curves: Any, tally: _Tally) -> tuple[Any, _Tally]:
                curves, jump = move(*groups, curves)
                return curves, count(row, groups, curves, jump, tally)

            if plan.jumps:
                return left, *lax.cond(sample.event[row], move_and_count, lambda *same: same, curves, tally)
            if plan.curves:
                curves = lax.cond(sample.event[row], lambda old: move(*groups, old)[0], lambda same: same, curves)
            return left, curves, count(row, groups, curves, None, tally)

        zero = jnp.zeros(lane_count(labelings), sample.time.dtype)
        curve = _Curve(zero + arithmetic.zero, zero + 1, zero + 1 if plan.jumps else None)
        start = (
            jnp.full(zero.shape, size, jnp.int32),
            (curve, curve),
            _Tally((zero,) * plan.sums, (zero,) * plan.running),
        )
        return statistic.finish(lax.fori_loop(jnp.int32(0), stop, step, start)[2].sums, sample)

    return one_kernel(walk)
