"""One pass over the subjects, with a block of labelings as the vector axis: the "stream" and "wide" schedules.

Nothing of size subjects times labelings is stored. A censoring costs a draw. An event moves one group, so it
costs one table look-up and one inverse of the generator. Administrative censoring rules out the table.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcg.core.copulas.base import Copula, RiskSet
from jaxcg.core.engine.labelings import Drawn, Labelings, Places, all_places
from jaxcg.core.engine.statistic import Comparison, Score
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.jumps import Change, Move, jump_of, move_of, risk_set
from jaxcg.core.estimator.sample import OptionalArray
from jaxcg.core.numerics.arithmetic import NATIVE, Arithmetic
from jaxcg.core.numerics.hints import one_kernel, unfused
from jaxcg.core.numerics.loops import UNROLLED, batch_max, item_at, take

T = TypeVar("T")
Both = tuple[T, T]  # for the tracked group and for the other
Named = dict[str, Array]


class _Leaving(NamedTuple):
    """One subject, in each lane."""

    at_risk: Both[Array]
    is_first: Array


class _Track(NamedTuple):
    """One group's curve."""

    total: Array  # the generator sum
    survival: Array
    slope: OptionalArray  # of phi's inverse, if the statistic needs variances


class _State(NamedTuple):
    tracks: Both[_Track]
    shares: Both[Named]  # pi, by the names of `RiskSet`, where administrative censoring makes it differ by lane
    running: Both[Named]
    sums: Named


def _choose(condition: Array, a: T, b: T) -> T:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def _running(values: Named, name: str, decay: Array, add: Array) -> Change:
    change = Change(values[name], decay * values[name] + add)
    values[name] = change.after
    return change


class Walk:
    """The pass over one comparison's subjects, as a CPU runs it best: it branches, and is one native function."""

    # XLA takes a gather from a longer table for a large operation, which `one_kernel` cannot hold.
    longest_gather: float = 2**14
    uses_table = True

    def __init__(self, comparison: Comparison, arithmetic: Arithmetic, dtype: DTypeLike | None = None) -> None:
        self.comparison = comparison
        self.statistic, self.sample, self.copula, self.size, _ = comparison
        self.arithmetic = arithmetic
        self.dtype = dtype or self.sample.time.dtype
        self.needs = self.statistic.needs
        self.weights = self.statistic.weights(comparison)
        self.rows = self.statistic.rows(self.sample)
        self.has_shares = self.needs.curves and self.sample.dropout is not None
        has_table = self.uses_table and self.needs.curves and not self.has_shares and not self.size.ndim
        self.table = self.tabulate(self.copula) if has_table else None

    def apart(self, fun: Callable[..., T]) -> Callable[..., T]:
        return unfused(fun)

    def when(self, condition: Array, change: Callable[[T], T], state: T) -> T:
        # A loop of at most one turn changes its state in place, where a branch copies it.
        never = jnp.array(False)
        return lax.while_loop(lambda turn: turn[0], lambda turn: (never, change(turn[1])), (condition, state))[1]

    def spread(self, by_lane: T) -> T:
        """From the labelings' lanes to the curves', which are more if several copulas share a labeling."""
        return by_lane

    def oriented(self, pair: Both[T]) -> Both[T]:
        """From the labeling's tracked group and other group to the walk's first and second."""
        return pair

    def pick(self, is_first: Array, pair: Both[T]) -> T:
        """What belongs to the group of the subject who leaves."""
        return _choose(is_first, *pair)

    def put(self, is_first: Array, new: T, pair: Both[T]) -> Both[T]:
        """The pair, with `new` in that group's place."""
        return _choose(is_first, new, pair[0]), _choose(is_first, pair[1], new)

    def inverse(self, total: Array) -> tuple[Array, Array]:
        return self.copula._inverse(self.arithmetic, total)

    def tabulate(self, copula: Copula) -> Move:
        """By number at risk, for the tracked group and then for the other."""
        arithmetic = replace(self.arithmetic, real=NATIVE)
        row = jnp.arange(1, len(self.sample.time) + 1, dtype=jnp.int32)
        is_other = row > self.size
        size = jnp.where(is_other, self.sample.n - self.size, self.size)
        move = move_of(copula, arithmetic, risk_set(arithmetic, row - is_other * self.size, size, self.dtype))
        return move if self.needs.variances else move._replace(slope_before=None, slope_after=None)

    def look_up(self, leaving: _Leaving) -> Move:
        start = self.pick(leaving.is_first, self.oriented((0 * self.size, self.size)))
        index = start + self.pick(leaving.is_first, leaving.at_risk) - 1
        return self.apart(self.gather)(index)  # with the index inside, AVX2 code would branch on each lane's group

    def gather(self, index: Array) -> Move:
        if len(self.sample.time) <= self.longest_gather:
            return jax.tree.map(lambda table: take(table, index), self.table)

        def entry(_: None, one: Array) -> tuple[None, Move]:
            at = partial(lax.dynamic_index_in_dim, index=one, keepdims=False, allow_negative_indices=False)
            return None, jax.tree.map(at, self.table)

        return lax.scan(entry, None, index, unroll=8)[1]

    def leave(self, leaving: _Leaving, shares: Both[Named]) -> tuple[RiskSet, Both[Named]]:
        """The risk set that an event or a drop-out leaves, and the shares afterwards."""
        size = self.pick(leaving.is_first, self.oriented((self.size, self.sample.n - self.size)))
        risk = risk_set(self.arithmetic, self.pick(leaving.is_first, leaving.at_risk), size, self.dtype)
        risk = risk._replace(**self.pick(leaving.is_first, shares))
        return risk, self.put(leaving.is_first, {name: getattr(risk.after(), name) for name in shares[0]}, shares)

    def move(self, row: Array, leaving: _Leaving, state: _State) -> _State:
        """An event."""
        arithmetic = self.arithmetic
        risk, shares = self.leave(leaving, state.shares)
        risk, is_first = self.spread((risk, leaving.is_first))
        move = self.look_up(leaving) if self.table else move_of(self.copula, arithmetic, risk)
        old = self.pick(is_first, state.tracks)
        total = arithmetic.add(old.total, move.increment)
        survival, slope = self.inverse(total)
        new = _Track(total, survival, slope if self.needs.variances else None)
        state = state._replace(tracks=self.put(is_first, new, state.tracks), shares=shares)
        if not self.needs.variances:
            return state
        return self.add_terms(row, leaving, state, jump_of(arithmetic, risk, move, old.slope, slope))

    def add_terms(self, row: Array, leaving: _Leaving, state: _State, jump: OptionalArray = None) -> _State:
        at_risk, is_first = self.spread(leaving)
        running = dict(state.running[0]), dict(state.running[1])
        first, second = (
            Group(
                at_risk[i], leaves, state.tracks[i].survival, jump and jump.where(leaves), partial(_running, running[i])
            )
            for i, leaves in enumerate((is_first, ~is_first))
        )
        terms = self.statistic.terms(first, second, item_at(self.weights, row))
        sums = {
            name: (jnp.maximum if name in self.needs.largest else jnp.add)(so_far, terms[name])
            for name, so_far in state.sums.items()
        }
        return state._replace(running=running, sums=sums)

    def visit(self, row: Array, at_risk: Array, is_first: Array, state: _State) -> _State:
        """One subject. `at_risk` counts the first group."""
        sample = self.sample
        leaving = _Leaving((at_risk, sample.n - row - at_risk), is_first)
        if self.has_shares:
            shares = self.when(sample.dropout[row], lambda shares: self.leave(leaving, shares)[1], state.shares)
            state = state._replace(shares=shares)
        if self.needs.variances:
            return self.when(sample.event[row], partial(self.move, row, leaving), state)
        if self.needs.curves:
            curves = self.when(
                sample.event[row], partial(self.move, row, leaving), state._replace(running=({}, {}), sums={})
            )
            state = curves._replace(running=state.running, sums=state.sums)
        return self.add_terms(row, leaving, state)

    def loop(self, labelings: Labelings, places: Places, state: _State) -> _State:
        def step(row: Array, carry: tuple[Places, _State]) -> tuple[Places, _State]:
            places, state = carry
            left = unfused(lambda row, places: labelings.after(row, places, self.sample.n - row))(row, places)
            return left, self.visit(row, places.tracked, left.tracked < places.tracked, state)

        return lax.fori_loop(jnp.int32(0), self.rows, step, (places, state))[1]

    def sums(self, labelings: Labelings) -> Named:
        places = all_places(labelings, self.size)
        lanes = jnp.zeros(len(places.tracked), self.dtype)
        zero = jnp.zeros(jax.eval_shape(self.spread, lanes).shape, self.dtype)
        track = _Track(zero + self.arithmetic.zero, zero + 1, zero + 1 if self.needs.variances else None)
        share = {}
        if self.has_shares:
            share[self.copula._reads] = lanes + (self.copula._reads == "observed_share")
            share |= {"hazard_variance": lanes} if self.needs.variances else {}
        running = dict.fromkeys(self.needs.running, zero)
        sums = dict.fromkeys(self.needs.sums, zero) | dict.fromkeys(self.needs.largest, zero - jnp.inf)
        start = _State((track, track), (share, share), (running, running), sums)
        return self.loop(labelings, places, start).sums

    def score(self, labelings: Labelings) -> Score:
        return self.statistic.finish(self.sums(labelings), self.comparison)


class _WideWalk(Walk):
    """The same as a GPU runs it best: no branch, and several subjects in each kernel."""

    longest_gather = float("inf")

    def __init__(self, comparison: Comparison, arithmetic: Arithmetic) -> None:
        super().__init__(comparison._replace(sample=comparison.sample.padded_to(UNROLLED)), arithmetic)

    def apart(self, fun: Callable[..., T]) -> Callable[..., T]:
        return fun

    def when(self, condition: Array, change: Callable[[T], T], state: T) -> T:
        return _choose(condition, change(state), state)

    def loop(self, labelings: Labelings, places: Places, state: _State) -> _State:
        visit = jax.jit(self.visit)  # traced once
        rows = batch_max(self.rows)

        def turn(carry: tuple[Array, Places, _State]) -> tuple[Array, Places, _State]:
            row, places, state = carry
            bits = jnp.zeros_like(places.tracked)
            for ahead in range(UNROLLED):
                left = labelings.after(row + ahead, places, self.sample.n - row - ahead)
                bits |= (places.tracked - left.tracked) << ahead
                places = left
            # The draws reach the curves as one word a lane: XLA splits a kernel that has many operands.
            others = self.sample.n - row - UNROLLED - places.tracked
            first, _ = self.oriented(((bits, places.tracked), (bits ^ (2**UNROLLED - 1), others)))
            (bits, still_at_risk), places = lax.optimization_barrier((first, places))
            for ahead in range(UNROLLED):
                later = bits >> ahead
                state = visit(row + ahead, still_at_risk + lax.population_count(later), later & 1 == 1, state)
            return row + UNROLLED, places, state

        return lax.while_loop(lambda carry: carry[0] < rows, turn, (jnp.int32(0), places, state))[2]


class _OneGroupWalk(_WideWalk):
    """One group alone, in the first place. XLA drops the second, and half the state fits in a single kernel."""

    def __init__(self, comparison: Comparison, arithmetic: Arithmetic, is_other: Array) -> None:
        super().__init__(comparison, arithmetic)
        self.is_other = is_other

    def oriented(self, pair: Both[T]) -> Both[T]:
        return _choose(self.is_other, pair[::-1], pair)

    def pick(self, is_first: Array, pair: Both[T]) -> T:
        return pair[0]

    def loop(self, labelings: Labelings, places: Places, state: _State) -> _State:
        if isinstance(labelings, Drawn):  # each group repeats the draws, since sharing them would take more kernels
            number, offset, stride = lax.optimization_barrier(self.oriented((labelings[:3], labelings[:3]))[0])
            labelings = labelings._replace(number=number, offset=offset, stride=stride)
        return super().loop(labelings, places, state)


def wide_scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Score]:
    """A function from a block of labelings to their scores."""
    if not comparison.statistic.needs.by_group:
        return _WideWalk(comparison, arithmetic).score

    def score(labelings: Labelings) -> Score:
        def sums_of(is_other: Array, labelings: Labelings) -> Named:
            sums = _OneGroupWalk(comparison, arithmetic, is_other).sums(labelings)
            return {name.removeprefix("first_"): total for name, total in sums.items() if name.startswith("first_")}

        both = jax.vmap(sums_of, (0, None))(jnp.array([False, True]), labelings)
        sums = {f"{side}_{name}": both[name][i] for name in both for i, side in enumerate(("first", "second"))}
        return comparison.statistic.finish(sums, comparison)

    return score


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Score]:
    """The same for a CPU."""
    walk = Walk(comparison, arithmetic)
    if walk.needs.one_kernel == "score":
        return one_kernel(walk.score)
    sums = one_kernel(walk.sums) if walk.needs.one_kernel else walk.sums
    return lambda labelings: comparison.statistic.finish(sums(labelings), comparison)
