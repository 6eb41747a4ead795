"""The schedule for CPUs: one pass over the subjects, with a block of labelings as the vector axis.

Nothing of size subjects times labelings is stored. A censoring costs a draw. An event moves one group, so it
costs one table look-up and one inverse of the generator.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core._arithmetic import NATIVE, Arithmetic
from jaxcg.core._estimator import MOMENTS, Change, Jump, Move, jump_of, move_of, risk_of
from jaxcg.core.labelings import Labelings, lane_count
from jaxcg.core.schedule import one_kernel, own_loop
from jaxcg.core.statistic import Comparison, Group

# XLA takes a gather from a longer table for a large operation, which `one_kernel` cannot hold.
_LONGEST_GATHER = 2**14


class _Track(NamedTuple):
    """One group's curve."""

    total: Array  # the generator sum
    survival: Array
    slope: Any  # of phi's inverse, if the statistic needs variances


class _State(NamedTuple):
    tracks: tuple[_Track, _Track]
    moments: tuple[dict[str, Array], ...]  # for each group
    sums: dict[str, Array]


def _choose(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: lax.select(condition, x, y), a, b)


def _running(moments: dict[str, Array], name: str, decay: Array, add: Array) -> Change:
    change = Change(moments[name], decay * moments[name] + add)
    moments[name] = change.after
    return change


def _look_up(tables: Any, index: Array) -> Any:
    def entry(index: Array, table: Array) -> Array:
        if index.ndim:
            return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return lax.dynamic_index_in_dim(table, index, 0, False, allow_negative_indices=False)

    if len(jax.tree.leaves(tables)[0]) <= _LONGEST_GATHER:
        return jax.tree.map(partial(entry, index), tables)
    return lax.scan(lambda _, one: (None, jax.tree.map(partial(entry, one), tables)), None, index, unroll=8)[1]


def _move_table(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Array, Array], Move]:
    """A `Move` by group and number at risk, for labelings that share their sizes."""
    statistic, sample, copula, size = comparison
    row, arithmetic = jnp.arange(1, len(sample.time) + 1, dtype=jnp.int32), replace(arithmetic, real=NATIVE)
    second = row > size
    risk = risk_of(arithmetic, row - second * size, jnp.where(second, sample.n - size, size), sample.time.dtype)
    tables = move_of(copula, arithmetic, risk, statistic.needs.variances)
    return own_loop(lambda first, at_risk: _look_up(tables, at_risk + jnp.where(first, -1, size - 1)))


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Any]:
    """A function from a block of labelings to their scores."""
    statistic, sample, copula, size = comparison
    needs, weights, rows = statistic.needs, statistic.weights(sample), statistic.rows(sample)
    table = _move_table(comparison, arithmetic) if needs.curves and not size.ndim else None

    def move(first: Group, second: Group, tracks: tuple[_Track, _Track]) -> tuple[tuple[_Track, _Track], Jump | None]:
        at_risk, old = jnp.where(first.leaves, first.at_risk, second.at_risk), _choose(first.leaves, *tracks)
        risk = risk_of(arithmetic, at_risk, jnp.where(first.leaves, size, sample.n - size), sample.time.dtype)
        moved = table(first.leaves, at_risk) if table else move_of(copula, arithmetic, risk, needs.variances)
        total = arithmetic.add(old.total, moved.increment)
        survival, slope = copula._inverse(arithmetic, total)
        new = _Track(total, survival, slope if needs.variances else None)
        jump = jump_of(arithmetic, risk, moved, old.slope, slope) if needs.variances else None
        return (_choose(first.leaves, new, tracks[0]), _choose(first.leaves, tracks[1], new)), jump

    def count(row: Array, groups: tuple[Group, Group], state: _State, jump: Jump | None = None) -> _State:
        moments = tuple(map(dict, state.moments))
        first, second = (
            group._replace(
                survival=track.survival, jump=jump and jump.where(group.leaves), running=partial(_running, own)
            )
            for group, track, own in zip(groups, state.tracks, moments, strict=True)
        )
        terms = statistic.terms(first, second, jax.tree.map(lambda column: column[row], weights))
        return _State(state.tracks, moments, {name: total + terms[name] for name, total in state.sums.items()})

    def walk(labelings: Labelings) -> Any:
        @own_loop
        def places_after(row: Array, places: Array) -> Array:
            return places - labelings.joins(row, places, sample.n - row)

        def step(row: Array, carry: tuple[Array, _State]) -> tuple[Array, _State]:
            places, state = carry
            left = places_after(row, places)
            groups = Group(places, left < places), Group(sample.n - row - places, left == places)

            def move_and_count(state: _State) -> _State:
                tracks, jump = move(*groups, state.tracks)
                return count(row, groups, state._replace(tracks=tracks), jump)

            if needs.variances:
                return left, lax.cond(sample.event[row], move_and_count, lambda same: same, state)
            if needs.curves:
                tracks = lax.cond(sample.event[row], lambda old: move(*groups, old)[0], lambda same: same, state.tracks)
                state = state._replace(tracks=tracks)
            return left, count(row, groups, state)

        zero = jnp.zeros(lane_count(labelings), sample.time.dtype)
        track = _Track(zero + arithmetic.zero, zero + 1, zero + 1 if needs.variances else None)
        moments = dict.fromkeys(MOMENTS if needs.variances else (), zero)
        start = _State((track, track), (moments, moments), dict.fromkeys(needs.sums, zero))
        _, end = lax.fori_loop(jnp.int32(0), rows, step, (jnp.full(zero.shape, size, jnp.int32), start))
        return statistic.finish(end.sums, sample)

    return one_kernel(walk)
