"""One pass over the subjects, with a block of labelings as the vector axis: the "stream" and "wide" schedules.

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

from jaxcg.core.copulas.base import Copula, RiskSet
from jaxcg.core.engine.labelings import Labelings, Places, all_places
from jaxcg.core.engine.statistic import Comparison
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.jumps import MOMENTS, Change, Jump, Move, jump_of, move_of, risk_set
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.arithmetic import NATIVE, Arithmetic
from jaxcg.core.numerics.hints import one_kernel, unfused
from jaxcg.core.numerics.loops import UNROLLED, take, unrolled_loop


class _Side(NamedTuple):
    at_risk: Array
    leaves: Array


_Pair = tuple[_Side, _Side]


class _Track(NamedTuple):
    """One group's curve."""

    total: Array  # the generator sum
    survival: Array
    slope: Any  # of phi's inverse, if the statistic needs variances


class _Curves(NamedTuple):
    tracks: tuple[_Track, _Track]
    shares: Any  # each group's pi, by the names of `RiskSet`, where administrative censoring makes it differ by lane


class _State(NamedTuple):
    curves: _Curves
    moments: tuple[dict[str, Array], ...]  # for each group
    sums: dict[str, Array]


def _choose(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: lax.select(condition, x, y), a, b)


def _put(first: Array, new: Any, pair: Any) -> Any:
    """The pair, with `new` in the first place or else in the second."""
    return _choose(first, new, pair[0]), _choose(first, pair[1], new)


def _running(moments: dict[str, Array], name: str, decay: Array, add: Array) -> Change:
    change = Change(moments[name], decay * moments[name] + add)
    moments[name] = change.after
    return change


def move_table(sample: Sample, size: Array, copula: Copula, arithmetic: Arithmetic, slopes: bool) -> Move:
    """By number at risk, for a first group of `size` and then for the second."""
    row = jnp.arange(1, len(sample.time) + 1, dtype=jnp.int32)
    a = replace(arithmetic, real=NATIVE)
    second = row > size
    risk = risk_set(a, row - second * size, jnp.where(second, sample.n - size, size), sample.time.dtype)
    return move_of(copula, a, risk) if slopes else Move(copula._increment(a, risk), None, None)  # type: ignore[arg-type]


class _Walk:
    """The pass over one comparison's subjects, as a CPU runs it best: it branches, and is one native function."""

    # XLA takes a gather from a longer table for a large operation, which `one_kernel` cannot hold.
    longest_gather: float = 2**14

    def __init__(self, comparison: Comparison, arithmetic: Arithmetic) -> None:
        self.statistic, self.sample, self.copula, self.size = comparison
        self.arithmetic = arithmetic
        self.needs = self.statistic.needs
        self.weights = self.statistic.weights(self.sample)
        self.rows = self.statistic.rows(self.sample)
        self.has_shares = self.needs.curves and self.sample.dropout is not None
        tabled = self.needs.curves and not self.has_shares and not self.size.ndim
        self.table = (
            move_table(self.sample, self.size, self.copula, arithmetic, self.needs.variances) if tabled else None
        )

    def apart(self, fun: Callable[..., Any]) -> Callable[..., Any]:
        return unfused(fun)

    def when(self, condition: Array, change: Callable[[Any], Any], state: Any) -> Any:
        return lax.cond(condition, change, lambda same: same, state)

    def loop(self, step: Callable[[Array, Any], Any], start: Any) -> Any:
        return lax.fori_loop(jnp.int32(0), self.rows, step, start)

    def look_up(self, first: Array, at_risk: Array) -> Move:
        index = at_risk + jnp.where(first, -1, self.size - 1)
        if len(self.sample.time) <= self.longest_gather:
            return jax.tree.map(lambda table: take(table, index), self.table)

        def entry(_: None, one: Array) -> tuple[None, Move]:
            at = partial(lax.dynamic_index_in_dim, index=one, keepdims=False, allow_negative_indices=False)
            return None, jax.tree.map(at, self.table)

        return lax.scan(entry, None, index, unroll=8)[1]

    def leave(self, groups: _Pair, shares: Any) -> tuple[RiskSet, Any]:
        """The risk set that an event or a drop-out leaves, and the shares afterwards."""
        first, second = groups
        at_risk = jnp.where(first.leaves, first.at_risk, second.at_risk)
        size = jnp.where(first.leaves, self.size, self.sample.n - self.size)
        risk = risk_set(self.arithmetic, at_risk, size, self.sample.time.dtype)
        if shares is None:
            return risk, None
        risk = risk._replace(**_choose(first.leaves, *shares))
        return risk, _put(first.leaves, {name: getattr(risk.after(), name) for name in shares[0]}, shares)

    def move(self, groups: _Pair, curves: _Curves) -> tuple[_Curves, Jump | None]:
        """An event."""
        (first, second) = groups
        variances = self.needs.variances
        a = self.arithmetic
        (risk, shares) = self.leave(groups, curves.shares)
        old = _choose(first.leaves, *curves.tracks)
        if self.table:
            move = self.apart(self.look_up)(first.leaves, jnp.where(first.leaves, first.at_risk, second.at_risk))
        else:
            move = move_of(self.copula, a, risk)
        total = a.add(old.total, move.increment)
        survival, slope = self.copula._inverse(a, total)
        tracks = _put(first.leaves, _Track(total, survival, slope if variances else None), curves.tracks)
        return _Curves(tracks, shares), jump_of(a, risk, move, old.slope, slope) if variances else None

    def count(self, row: Array, groups: _Pair, state: _State, jump: Jump | None = None) -> _State:
        """Add the statistic's terms."""
        moments = tuple(map(dict, state.moments))
        first, second = (
            Group(at_risk, leaves, track.survival, jump and jump.where(leaves), partial(_running, own))  # type: ignore[arg-type]
            for (at_risk, leaves, *_), track, own in zip(groups, state.curves.tracks, moments, strict=True)
        )
        terms = self.statistic.terms(first, second, jax.tree.map(lambda column: column[row], self.weights))
        return _State(state.curves, moments, {name: total + terms[name] for name, total in state.sums.items()})

    def step(self, labelings: Labelings, row: Array, carry: tuple[Places, _State]) -> tuple[Places, _State]:
        (places, state) = carry
        sample = self.sample
        left = self.apart(lambda row, places: labelings.after(row, places, sample.n - row))(row, places)
        groups = _Side(places.own, left.own < places.own), _Side(sample.n - row - places.own, left.own == places.own)

        def move_and_count(state: _State) -> _State:
            curves, jump = self.move(groups, state.curves)
            return self.count(row, groups, state._replace(curves=curves), jump)

        if self.has_shares:
            shares = self.when(sample.dropout[row], lambda old: self.leave(groups, old)[1], state.curves.shares)
            state = state._replace(curves=state.curves._replace(shares=shares))
        if self.needs.variances:
            return left, self.when(sample.event[row], move_and_count, state)
        if self.needs.curves:
            state = state._replace(
                curves=self.when(sample.event[row], lambda old: self.move(groups, old)[0], state.curves)
            )
        return left, self.count(row, groups, state)

    def score(self, labelings: Labelings) -> Any:
        places = all_places(labelings, self.size)
        zero = jnp.zeros(len(places.own), self.sample.time.dtype)
        variances = self.needs.variances
        track = _Track(zero + self.arithmetic.zero, zero + 1, zero + 1 if variances else None)
        share = {self.copula._reads: zero + (self.copula._reads == "observed_share")} | (
            {"hazard_variance": zero} if variances else {}
        )
        shares = (share, share) if self.has_shares else None
        moments = dict.fromkeys(MOMENTS if variances else (), zero)
        start = _State(_Curves((track, track), shares), (moments, moments), dict.fromkeys(self.needs.sums, zero))
        _, end = self.loop(partial(self.step, labelings), (places, start))
        return self.statistic.finish(end.sums, self.sample)


class _WideWalk(_Walk):
    """The same as a GPU runs it best: no branch, and several subjects in each kernel."""

    longest_gather = float("inf")

    def __init__(self, comparison: Comparison, arithmetic: Arithmetic) -> None:
        super().__init__(comparison._replace(sample=comparison.sample.padded_to(UNROLLED)), arithmetic)

    def apart(self, fun: Callable[..., Any]) -> Callable[..., Any]:
        return fun

    def when(self, condition: Array, change: Callable[[Any], Any], state: Any) -> Any:
        return _choose(condition, change(state), state)

    def loop(self, step: Callable[[Array, Any], Any], start: Any) -> Any:
        return unrolled_loop(self.rows, step, start)


def wide_scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Any]:
    """A function from a block of labelings to their scores."""
    return _WideWalk(comparison, arithmetic).score


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Any]:
    """The same for a CPU."""
    return one_kernel(_Walk(comparison, arithmetic).score)
