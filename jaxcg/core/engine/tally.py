"""Many permutation tests, each stopped once its outcome is certain: the engine of studies and trees."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.engine.labelings import draw
from jaxcg.core.engine.scoring import Scorer, pvalue_of, tie_floor, with_scorer
from jaxcg.core.engine.statistic import Comparison
from jaxcg.core.numerics.loops import fill_blocks
from jaxcg.core.numerics.schedule import WIDE_LANES, block_lanes, resolve

_SLOT_LANES = 256  # the least labelings of one test in a wide launch
_SLOT_CELLS = 2**23  # slots times subjects: each slot holds its own sample and table


class NullTest(NamedTuple):
    comparison: Comparison
    words: Array
    """Of its key."""
    members: Array
    """The observed labeling."""
    observed: Any = jnp.nan
    """The value to reach. NaN stands for the score of `members`."""


class NullTally(NamedTuple):
    """A null distribution's running summary against one observed value."""

    observed: Array
    exceedances: Array
    runner_up: Array
    """The largest null value that does not reach the observed one."""
    total: Array
    squares: Array


class _Progress(NamedTuple):
    """Of one test, or of each of several."""

    start: Array
    """The number of the next labeling."""
    tally: NullTally

    @classmethod
    def of(cls, observed: Array) -> "_Progress":
        zero = jnp.zeros_like(observed)
        none = jnp.zeros(observed.shape, jnp.int32)
        return cls(none, NullTally(observed, none, zero - jnp.inf, zero, zero))

    def is_open(self, n_permutations: Any, budget: Any) -> Array:
        return (self.start <= n_permutations) & (self.tally.exceedances <= budget)

    def plus(self, block: NullTally, lanes: int, owner: Any = ()) -> "_Progress":
        """With blocks added to their owners. An owner past the last test is dropped."""
        old = self.tally
        tally = NullTally(
            old.observed.at[owner].set(block.observed),
            old.exceedances.at[owner].add(block.exceedances),
            old.runner_up.at[owner].max(block.runner_up),
            old.total.at[owner].add(block.total),
            old.squares.at[owner].add(block.squares),
        )
        return _Progress(self.start.at[owner].add(lanes), tally)


def exceedance_budget(alpha: float, n_permutations: int) -> int:
    """The most exceedances with which p <= alpha, by the very numbers that callers compare."""
    budget = min(int(alpha * (n_permutations + 1)), n_permutations)
    while budget >= 0 and pvalue_of(budget, n_permutations) > alpha:
        budget -= 1
    return budget


def tally_tests(
    test_at: Callable[[Array], NullTest], count: Any, capacity: int, n_permutations: Any, budget: Any, schedule: str
) -> NullTally:
    """Tally the first `count` tests, each until it is done or more than `budget` labelings reach its value."""
    if resolve(schedule) == "wide":
        return _tally_together(test_at, count, capacity, n_permutations, budget)
    return fill_blocks(lambda i: tally_test(test_at(i), n_permutations, budget, schedule), count, capacity)


def tally_test(test: NullTest, n_permutations: Any, budget: Any, schedule: str) -> NullTally:
    """One test, block by block."""
    time = test.comparison.sample.time
    lanes = block_lanes(schedule, len(time))

    def run(score: Scorer) -> NullTally:
        def add_block(state: _Progress) -> _Progress:
            labelings = draw(test.words, state.start, lanes, test.members)
            values = score(labelings).value
            observed = jnp.where(jnp.isnan(state.tally.observed), values[0], state.tally.observed)
            block = _summary(observed, values, labelings.number, n_permutations)
            return state.plus(block, lanes)

        start = _Progress.of(jnp.asarray(test.observed, time.dtype))
        return lax.while_loop(lambda state: state.is_open(n_permutations, budget), add_block, start).tally

    return with_scorer(test.comparison, schedule, run)


def _tally_together(
    test_at: Callable[[Array], NullTest], count: Any, capacity: int, n_permutations: Any, budget: Any
) -> NullTally:
    """Round by round, share the slots of one wide launch among the tests that are still open."""
    time = jax.eval_shape(test_at, jnp.int32(0)).comparison.sample.time
    tests = jnp.arange(capacity, dtype=jnp.int32)
    most = max(min(WIDE_LANES // _SLOT_LANES, _SLOT_CELLS // len(time), 8 * capacity), 1)
    slots = jnp.arange(1 << (most.bit_length() - 1), dtype=jnp.int32)
    lanes = WIDE_LANES // len(slots)

    def is_open(state: _Progress) -> Array:
        return (tests < count) & state.is_open(n_permutations, budget)

    def score_slot(i: Array, start: Array) -> Array:
        test = test_at(i)
        return with_scorer(
            test.comparison, "wide", lambda score: score(draw(test.words, start, lanes, test.members)).value
        )

    def add_round(state: _Progress) -> _Progress:
        rank = jnp.cumsum(is_open(state), dtype=jnp.int32)
        blocks = jnp.maximum(len(slots) // rank[-1], 1)  # for each test
        owner = jnp.searchsorted(rank, slots // blocks + 1, method="compare_all")  # `capacity` for a spare slot
        test = jnp.minimum(owner, count - 1).astype(jnp.int32)
        starts = state.start[test] + slots % blocks * lanes
        values = jax.vmap(score_slot)(test, starts)
        known = state.tally.observed[test]
        observed = jnp.where(jnp.isnan(known), values[slots - slots % blocks, 0], known)
        block = jax.vmap(partial(_summary, n_permutations=n_permutations))(
            observed, values, starts[:, None] + jnp.arange(lanes)
        )
        return state.plus(block, lanes, owner)

    start = _Progress.of(jax.vmap(lambda i: jnp.asarray(test_at(i).observed, time.dtype))(tests))
    return lax.while_loop(lambda state: is_open(state).any(), add_round, start).tally


def _summary(observed: Array, values: Array, numbers: Array, n_permutations: Any) -> NullTally:
    """Of one block."""
    counts = (numbers > 0) & (numbers <= n_permutations)
    values = jnp.where(counts, values, 0)
    reaches = counts & (values >= tie_floor(observed))
    runner_up = jnp.where(counts & ~reaches, values, -jnp.inf).max()
    return NullTally(observed, reaches.sum(dtype=jnp.int32), runner_up, values.sum(), (values**2).sum())
