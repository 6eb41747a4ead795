"""The estimator as a walk: the sorted subjects leave one by one, while many labelings are followed side by side.

Each labeling has a *lane*, which is its position along the last axis of every array here. `matrix.py` computes the same
sums from arrays of labelings times subjects. A walk stores nothing of that size, and it does less work: a censoring
moves no curve, and an event moves only the curve of the subject's own group.

This file says what one subject does. `stream.py` loops over the subjects for a CPU, and `wide.py` for a GPU.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcg.core.copulas.base import Copula, RiskSet
from jaxcg.core.engine.statistic import Comparison
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.jumps import Change, Jump, Move, curve_after_event, jump_of, move_of, risk_set
from jaxcg.core.numerics.arithmetic import NATIVE, Arithmetic, Plain
from jaxcg.core.numerics.hints import unfused
from jaxcg.core.numerics.loops import item_at, take

T = TypeVar("T")
Both = tuple[T, T]  # One is for the walk's first group, and one for its second.
ByName = dict[str, Float[Array, "... lanes"]]

# XLA takes a look-up in a longer table than this for a large operation, which `one_kernel` cannot hold.
LONGEST_GATHER = 2**14


class Leaving(NamedTuple):
    """The subject who is about to leave, as each labeling sees them."""

    at_risk: Both[Int[Array, " lanes"]]
    """Each group's number at risk just before."""
    is_first: Bool[Array, " lanes"]
    """Whether the labeling puts the subject into the first group."""


class CurveSoFar(NamedTuple):
    """One group's curve after the subjects who have left."""

    generator_sum: Float[Array, "... lanes"]
    """phi(S), as a number of the walk's arithmetic."""
    survival: Float[Array, "... lanes"]
    slope: Float[Array, "... lanes"] | None
    """The slope of phi's inverse there. It is kept only if the statistic needs variances."""


class State(NamedTuple):
    """All that a walk carries from one subject to the next."""

    curves: Both[CurveSoFar]
    shares: Both[ByName]
    """Each group's share without the event or a drop-out, pi, under the names of `RiskSet`'s fields.

    It is carried only with administrative censoring. Without that, pi is simply the share at risk.
    """
    running: Both[ByName]
    """The running values that the statistic keeps for each group."""
    sums: ByName
    """The sum of each of the statistic's terms."""


def choose(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` for whole pytrees."""
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), if_true, if_false)


def _advance(values: ByName, name: str, decay: Array, add: Array) -> Change:
    change = Change(values[name], decay * values[name] + add)
    values[name] = change.after
    return change


class Walk:
    """The rules by which one comparison's state changes as a subject leaves.

    The options change how the same numbers are computed, and never what they are.

    Parameters
    ----------
    on_gpu
        A GPU runs all lanes in step. So where a CPU branches on the kind of exit, it computes both cases and selects.
    alone
        If given, the walk follows only one group, in its first place: the labeling's tracked group where this is False,
        and the other group where it is True. The compiler then drops the second place, and half the state with it.
    rough
        The walk is in float32, for `screen.py`. The copula's parameter is then a column, and each curve has a row for
        each of its values, so that several assumed taus share the labelings and the risk sets.
    """

    def __init__(
        self,
        comparison: Comparison,
        arithmetic: Arithmetic,
        *,
        on_gpu: bool = False,
        alone: Bool[Array, ""] | None = None,
        rough: bool = False,
    ) -> None:
        self.statistic, self.sample, self.copula = comparison.statistic, comparison.sample, comparison.copula
        self.tracked_size = comparison.tracked_size
        self.arithmetic = arithmetic
        self.on_gpu, self.alone, self.rough = on_gpu, alone, rough
        self.needs = self.statistic.needs
        self.weights = self.statistic.weights(comparison)
        self.rows = self.statistic.rows(self.sample)
        self.dtype = self.sample.time.dtype
        self.carries_shares = self.needs.curves and self.sample.dropout is not None
        self.rough_inverse = None
        if rough:
            assert isinstance(arithmetic, Plain)
            self.dtype = jnp.dtype(jnp.float32)
            self.weights = self.weights.astype(jnp.float32)
            if not self.needs.variances:  # A slope needs all its digits.
                self.rough_inverse = self.copula._rough_inverse(arithmetic)

        # If pi is the share at risk and all lanes have the same group sizes, an event's increment depends only on its
        # group's number at risk, and comes from a table. In float32, to compute it is quicker than to look it up.
        self.table = None
        if self.needs.curves and not self.carries_shares and self.tracked_size.ndim == 0 and not rough:
            self.table = self._tabulate(self.copula)

    def start(self, n_lanes: int) -> State:
        """The state before anyone has left."""
        in_lanes = jnp.zeros(n_lanes, self.dtype)
        zero = jnp.zeros(jax.eval_shape(self._for_each_copula, in_lanes).shape, self.dtype)
        curve = CurveSoFar(zero + self.arithmetic.zero, zero + 1, zero + 1 if self.needs.variances else None)
        share = {}
        if self.carries_shares:
            # Only the form of pi that the family reads is carried: pi itself, which starts at 1, or -log pi.
            share[self.copula._reads] = in_lanes + (self.copula._reads == "observed_share")
            if self.needs.variances:
                share["hazard_variance"] = in_lanes
        running = dict.fromkeys(self.needs.running, zero)
        sums = dict.fromkeys(self.needs.sums, zero) | dict.fromkeys(self.needs.largest, zero - jnp.inf)
        return State((curve, curve), (share, share), (running, running), sums)

    def visit(
        self, row: Int[Array, ""], first_at_risk: Int[Array, " lanes"], is_first: Bool[Array, " lanes"], state: State
    ) -> State:
        """The state after the subject in `row` has left."""
        sample = self.sample
        leaving = Leaving((first_at_risk, sample.n - row - first_at_risk), is_first)
        if sample.dropout is not None and self.carries_shares:
            shares = self._only_if(sample.dropout[row], lambda old: self._lower_share(leaving, old)[1], state.shares)
            state = state._replace(shares=shares)
        after_event = partial(self._after_event, row, leaving)
        if self.needs.variances:
            # Such a statistic's terms are 0 except at events, so `_after_event` adds them.
            return self._only_if(sample.event[row], after_event, state)
        if self.needs.curves:
            # The sums stay outside the branch, which would otherwise have to pass them through.
            moved = self._only_if(sample.event[row], after_event, state._replace(running=({}, {}), sums={}))
            state = moved._replace(running=state.running, sums=state.sums)
        return self._add_terms(row, leaving, state)

    def _after_event(self, row: Array, leaving: Leaving, state: State) -> State:
        """Move the curve of the subject's own group."""
        risk, shares = self._lower_share(leaving, state.shares)
        risk, is_first = self._for_each_copula((risk, leaving.is_first))
        if self.table is None:
            move = move_of(self.copula, self.arithmetic, risk)
        else:
            move = self._look_up(leaving)
        old = self._of_own_group(is_first, state.curves)
        if self.rough_inverse is None:
            total, survival, slope = curve_after_event(self.copula, self.arithmetic, old.generator_sum, move.increment)
        else:
            # The screen takes the same step with a cheaper inverse, which gives no slope.
            total = old.generator_sum + move.increment
            survival = slope = self.rough_inverse(total)
        new = CurveSoFar(total, survival, slope if self.needs.variances else None)
        state = state._replace(curves=self._with_own_group(is_first, new, state.curves), shares=shares)
        if old.slope is None:
            return state
        return self._add_terms(row, leaving, state, jump_of(self.arithmetic, risk, move, old.slope, slope))

    def _lower_share(self, leaving: Leaving, shares: Both[ByName]) -> tuple[RiskSet, Both[ByName]]:
        """The risk set that an event or a drop-out leaves, and the groups' shares afterwards."""
        sizes = self.in_own_order((self.tracked_size, self.sample.n - self.tracked_size))
        size = self._of_own_group(leaving.is_first, sizes)
        at_risk = self._of_own_group(leaving.is_first, leaving.at_risk)
        risk = risk_set(self.arithmetic, at_risk, size, self.dtype)
        risk = risk._replace(**self._of_own_group(leaving.is_first, shares))
        lowered = {name: getattr(risk.after(), name) for name in shares[0]}
        return risk, self._with_own_group(leaving.is_first, lowered, shares)

    def _add_terms(self, row: Array, leaving: Leaving, state: State, jump: Jump | None = None) -> State:
        """Ask the statistic for this subject's terms, and add them to the sums."""
        at_risk, is_first = self._for_each_copula(leaving)
        running = dict(state.running[0]), dict(state.running[1])
        groups = []
        for place, leaves in enumerate((is_first, ~is_first)):
            # Only a statistic that needs variances reads the jump, and for that one it is given.
            own_jump = cast(Jump, jump and jump.where(leaves))
            advance = partial(_advance, running[place])
            groups.append(Group(at_risk[place], leaves, state.curves[place].survival, own_jump, advance))
        terms = self.statistic.terms(groups[0], groups[1], item_at(self.weights, row))
        sums = {}
        for name, so_far in state.sums.items():
            if name in self.needs.largest:
                sums[name] = jnp.maximum(so_far, terms[name])
            else:
                sums[name] = so_far + terms[name]
        return state._replace(running=running, sums=sums)

    def _tabulate(self, copula: Copula) -> Move:
        """The move of an event for each number at risk: first in the tracked group, and then in the other."""
        arithmetic = replace(self.arithmetic, real=NATIVE)
        row = jnp.arange(1, len(self.sample.time) + 1, dtype=jnp.int32)
        is_other = row > self.tracked_size
        size = jnp.where(is_other, self.sample.n - self.tracked_size, self.tracked_size)
        move = move_of(copula, arithmetic, risk_set(arithmetic, row - is_other * self.tracked_size, size, self.dtype))
        if self.needs.variances:
            return move
        return move._replace(slope_before=None, slope_after=None)

    def _look_up(self, leaving: Leaving) -> Move:
        """The table's move for the subject's group and its number at risk."""
        start = self._of_own_group(leaving.is_first, self.in_own_order((0 * self.tracked_size, self.tracked_size)))
        index = start + self._of_own_group(leaving.is_first, leaving.at_risk) - 1

        def gather(index: Array) -> Move:
            if self.on_gpu or len(self.sample.time) <= LONGEST_GATHER:
                return jax.tree.map(lambda column: take(column, index), self.table)
            return lax.scan(lambda _, one: (None, entry(one)), None, index, unroll=8)[1]

        def entry(index: Array) -> Move:
            at_index = partial(lax.dynamic_index_in_dim, index=index, keepdims=False, allow_negative_indices=False)
            return jax.tree.map(at_index, self.table)

        if self.on_gpu:
            return gather(index)
        return unfused(gather)(index)  # With the index computed inside, AVX2 code would branch on each lane's group.

    def in_own_order(self, pair: Both[T]) -> Both[T]:
        """Reorder something of the labeling's tracked group and its other group into the walk's first and second."""
        if self.alone is None:
            return pair
        return choose(self.alone, pair[::-1], pair)

    def _of_own_group(self, is_first: Array, pair: Both[T]) -> T:
        """In each lane, the member of the pair that belongs to the group of the subject who leaves."""
        if self.alone is not None:
            return pair[0]  # Where the subject is in the second group, nothing reads the result.
        return choose(is_first, *pair)

    def _with_own_group(self, is_first: Array, new: T, pair: Both[T]) -> Both[T]:
        """The pair, with `new` in the place of that group."""
        if self.rough_inverse is None:
            return choose(is_first, new, pair[0]), choose(is_first, pair[1], new)

        # A choice between new and old compiles to a masked store, which is slow on AMD's processors before Zen 4.
        # Adding the difference avoids that, at a cost in rounding that only the screen can afford.
        def moved(is_own: Array, old: T) -> T:
            return jax.tree.map(lambda new, old: old + jnp.where(is_own, new - old, 0), new, old)

        return moved(is_first, pair[0]), moved(~is_first, pair[1])

    def _only_if(self, condition: Bool[Array, ""], change: Callable[[T], T], state: T) -> T:
        """`change(state)` if the condition holds, and otherwise the state as it is."""
        if self.on_gpu:
            return choose(condition, change(state), state)
        # A loop of at most one turn changes its state in place, where `lax.cond` would copy it.
        never = jnp.array(False)
        return lax.while_loop(lambda turn: turn[0], lambda turn: (never, change(turn[1])), (condition, state))[1]

    def _for_each_copula(self, by_lane: T) -> T:
        """Repeat what belongs to a labeling for each of a rough walk's copulas."""
        if not self.rough:
            return by_lane
        n_copulas = jnp.shape(self.copula.theta)[0]
        return jax.tree.map(lambda lanes: jnp.broadcast_to(lanes, (n_copulas, lanes.shape[-1])), by_lane)
