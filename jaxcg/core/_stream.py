"""The schedule for CPUs: one pass over the subjects, with a block of labelings as the vector axis.

Nothing of size subjects times labelings is stored. A censoring costs a draw. An event moves one group, so it
costs one table look-up and one inverse of the generator. Administrative censoring rules out the table.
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
from jaxcg.core.copulas import Risk
from jaxcg.core.labelings import Labelings, lane_count
from jaxcg.core.schedule import one_kernel, own_loop
from jaxcg.core.statistic import Comparison, Group

# XLA takes a gather from a longer table for a large operation, which `one_kernel` cannot hold.
_LONGEST_GATHER = 2**14

_Pair = tuple[Group, Group]


class _Track(NamedTuple):
    """One group's curve."""

    total: Array  # the generator sum
    survival: Array
    slope: Any  # of phi's inverse, if the statistic needs variances


class _Curves(NamedTuple):
    tracks: tuple[_Track, _Track]
    shares: Any  # each group's pi, by the names of `Risk`, where administrative censoring makes it differ by lane


class _State(NamedTuple):
    curves: _Curves
    moments: tuple[dict[str, Array], ...]  # for each group
    sums: dict[str, Array]


def _choose(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: lax.select(condition, x, y), a, b)


def _put(first: Array, new: Any, pair: Any) -> Any:
    """The pair, with `new` in the first place or else in the second."""
    return _choose(first, new, pair[0]), _choose(first, pair[1], new)


def _when(condition: Array, change: Callable[[Any], Any], state: Any) -> Any:
    return lax.cond(condition, change, lambda same: same, state)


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


class _Walk:
    """The pass over one comparison's subjects."""

    def __init__(self, comparison: Comparison, arithmetic: Arithmetic) -> None:
        self.statistic, self.sample, self.copula, self.size = comparison
        self.arithmetic, self.needs = arithmetic, self.statistic.needs
        self.weights, self.rows = self.statistic.weights(self.sample), self.statistic.rows(self.sample)
        self.has_shares = self.needs.curves and self.sample.dropout is not None
        tabled = self.needs.curves and not self.has_shares and not self.size.ndim
        self.table = _move_table(comparison, arithmetic) if tabled else None

    def leave(self, groups: _Pair, shares: Any) -> tuple[Risk, Any]:
        """The risk set that an event or a drop-out leaves, and the shares afterwards."""
        first, second = groups
        at_risk = jnp.where(first.leaves, first.at_risk, second.at_risk)
        size = jnp.where(first.leaves, self.size, self.sample.n - self.size)
        risk = risk_of(self.arithmetic, at_risk, size, self.sample.time.dtype)
        if shares is None:
            return risk, None
        risk = risk._replace(**_choose(first.leaves, *shares))
        return risk, _put(first.leaves, {name: getattr(risk.after(), name) for name in shares[0]}, shares)

    def move(self, groups: _Pair, curves: _Curves) -> tuple[_Curves, Jump | None]:
        """An event."""
        (first, second), variances, a = groups, self.needs.variances, self.arithmetic
        (risk, shares), old = self.leave(groups, curves.shares), _choose(first.leaves, *curves.tracks)
        if self.table:
            move = self.table(first.leaves, jnp.where(first.leaves, first.at_risk, second.at_risk))
        else:
            move = move_of(self.copula, a, risk, variances)
        total = a.add(old.total, move.increment)
        survival, slope = self.copula._inverse(a, total)
        tracks = _put(first.leaves, _Track(total, survival, slope if variances else None), curves.tracks)
        return _Curves(tracks, shares), jump_of(a, risk, move, old.slope, slope) if variances else None

    def count(self, row: Array, groups: _Pair, state: _State, jump: Jump | None = None) -> _State:
        """Add the statistic's terms."""
        moments = tuple(map(dict, state.moments))
        first, second = (
            Group(at_risk, leaves, track.survival, jump and jump.where(leaves), partial(_running, own))
            for (at_risk, leaves, *_), track, own in zip(groups, state.curves.tracks, moments, strict=True)
        )
        terms = self.statistic.terms(first, second, jax.tree.map(lambda column: column[row], self.weights))
        return _State(state.curves, moments, {name: total + terms[name] for name, total in state.sums.items()})

    def step(self, labelings: Labelings, row: Array, carry: tuple[Array, _State]) -> tuple[Array, _State]:
        (places, state), sample = carry, self.sample
        left = own_loop(lambda row, places: places - labelings.joins(row, places, sample.n - row))(row, places)
        groups = Group(places, left < places), Group(sample.n - row - places, left == places)

        def move_and_count(state: _State) -> _State:
            curves, jump = self.move(groups, state.curves)
            return self.count(row, groups, state._replace(curves=curves), jump)

        if self.has_shares:
            shares = _when(sample.dropout[row], lambda old: self.leave(groups, old)[1], state.curves.shares)
            state = state._replace(curves=state.curves._replace(shares=shares))
        if self.needs.variances:
            return left, _when(sample.event[row], move_and_count, state)
        if self.needs.curves:
            state = state._replace(curves=_when(sample.event[row], lambda old: self.move(groups, old)[0], state.curves))
        return left, self.count(row, groups, state)

    def score(self, labelings: Labelings) -> Any:
        zero, variances = jnp.zeros(lane_count(labelings), self.sample.time.dtype), self.needs.variances
        track = _Track(zero + self.arithmetic.zero, zero + 1, zero + 1 if variances else None)
        share = {self.copula._reads: zero + (self.copula._reads == "share")} | (
            {"greenwood": zero} if variances else {}
        )
        shares = (share, share) if self.has_shares else None
        moments = dict.fromkeys(MOMENTS if variances else (), zero)
        start = _State(_Curves((track, track), shares), (moments, moments), dict.fromkeys(self.needs.sums, zero))
        places = jnp.full(zero.shape, self.size, jnp.int32)
        _, end = lax.fori_loop(jnp.int32(0), self.rows, partial(self.step, labelings), (places, start))
        return self.statistic.finish(end.sums, self.sample)


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Any]:
    """A function from a block of labelings to their scores."""
    return one_kernel(_Walk(comparison, arithmetic).score)
