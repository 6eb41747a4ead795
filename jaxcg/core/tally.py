"""Many permutation tests, each stopped once its outcome is certain: the engine of studies and trees."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.labelings import draw
from jaxcg.core.schedule import block_lanes
from jaxcg.core.scoring import Scorer, fill_blocks, pvalue_of, tie_floor, with_scorer
from jaxcg.core.statistic import Comparison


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

    def tally(test: NullTest, score: Scorer) -> NullTally:
        time = test.comparison.sample.time
        lanes, zero = block_lanes(schedule, len(time)), jnp.zeros((), time.dtype)

        def unfinished(state: tuple[Array, NullTally]) -> Array:
            start, so_far = state
            return (start <= n_permutations) & (so_far.exceedances <= budget)

        def add_block(state: tuple[Array, NullTally]) -> tuple[Array, NullTally]:
            start, so_far = state
            labelings = draw(test.words, start, lanes, test.members)
            return start + lanes, _add(so_far, score(labelings).value, labelings.number, n_permutations)

        empty = NullTally(zero + test.observed, jnp.int32(0), zero - jnp.inf, zero, zero)
        return lax.while_loop(unfinished, add_block, (jnp.int32(0), empty))[1]

    def one(i: Array) -> NullTally:
        test = test_at(i)
        return with_scorer(test.comparison, schedule, lambda score: tally(test, score))

    return fill_blocks(one, count, capacity)


def _add(tally: NullTally, values: Array, numbers: Array, n_permutations: Any) -> NullTally:
    observed = jnp.where(jnp.isnan(tally.observed), values[0], tally.observed)
    counts = (numbers > 0) & (numbers <= n_permutations)
    values = jnp.where(counts, values, 0)
    reaches = counts & (values >= tie_floor(observed))
    return NullTally(
        observed,
        tally.exceedances + reaches.sum(dtype=jnp.int32),
        jnp.maximum(tally.runner_up, jnp.where(counts & ~reaches, values, -jnp.inf).max()),
        tally.total + values.sum(),
        tally.squares + (values**2).sum(),
    )
