"""Many resampling tests, each stopped once it is decided: the engine of studies and trees."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.engine.labelings import draw
from jaxcg.core.engine.pvalues import reaches
from jaxcg.core.engine.scoring import Scorer, with_scorer
from jaxcg.core.engine.statistic import Comparison, Score
from jaxcg.core.engine.stopping import ACCEPT, BLOCK, OPEN, REJECT, Stopping
from jaxcg.core.estimator.sample import OptionalArray
from jaxcg.core.numerics.loops import fill_blocks, item_at
from jaxcg.core.numerics.schedule import WIDE_LANES, block_lanes, resolve

_SLOT_LANES = 256  # the least labelings of one test in a wide launch
_SLOT_CELLS = 2**23  # slots times subjects: each slot holds its own sample and table
_NEVER = 2**31 - 1


class NullTest(NamedTuple):
    comparison: Comparison
    words: Array
    """Of its key."""
    members: Array
    """The observed labeling."""
    observed: OptionalArray = None
    """The value to reach, if not that of `members`."""


class NullTally(NamedTuple):
    """A null distribution's running summary against one observed value: of one test, or of each of several."""

    observed: Array
    signed: Array
    """Of the observed labeling."""
    drawn: Array
    """The number of the next labeling."""
    verdict: Array
    exceedances: Array
    runner_up: Array
    """The largest null value that does not reach the observed one."""
    total: Array
    squares: Array

    @classmethod
    def empty(cls, observed: Array) -> "NullTally":
        zero = jnp.zeros_like(observed)
        none = jnp.zeros(observed.shape, jnp.int32)
        return cls(observed, zero, none, none + OPEN, none, zero - jnp.inf, zero, zero)

    def after(self, values: Array, stopping: Stopping) -> "NullTally":
        """With the values of the next labelings, which are whole blocks."""
        numbers = self.drawn + jnp.arange(len(values), dtype=jnp.int32)
        is_null = (numbers > 0) & (numbers <= stopping.n_permutations)
        values = jnp.where(is_null, values, 0)
        reaching = is_null & reaches(values, self.observed)
        counts = self.exceedances + reaching.reshape(-1, BLOCK).sum(axis=1, dtype=jnp.int32).cumsum()
        verdicts = stopping.verdict(counts, numbers[BLOCK - 1 :: BLOCK] + 1)
        return self._replace(
            drawn=self.drawn + len(values),
            verdict=verdicts[jnp.argmax(verdicts != OPEN)],
            exceedances=counts[-1],
            runner_up=jnp.maximum(self.runner_up, jnp.where(is_null & ~reaching, values, -jnp.inf).max()),
            total=self.total + values.sum(),
            squares=self.squares + (values**2).sum(),
        )


def _observing(tally: NullTally, test: NullTest, score: Score) -> NullTally:
    """`score` is that of labeling 0 if none has been drawn yet."""
    observed = test.comparison.statistic.observed(score) if test.observed is None else test.observed
    return tally._replace(
        observed=jnp.where(tally.drawn == 0, observed, tally.observed),
        signed=jnp.where(tally.drawn == 0, score.signed, tally.signed),
    )


def tally_tests(
    test_at: Callable[[Array], NullTest], count: Array | int, capacity: int, stopping: Stopping, schedule: str
) -> NullTally:
    """Tally the first `count` tests."""
    if resolve(schedule) == "wide":
        return _tally_together(test_at, count, capacity, stopping)
    return fill_blocks(lambda i: tally_test(test_at(i), stopping, schedule), count, capacity)


def tally_test(test: NullTest, stopping: Stopping, schedule: str) -> NullTally:
    """One test, block by block."""
    time = test.comparison.sample.time
    lanes = max(block_lanes(schedule, len(time)) // BLOCK, 1) * BLOCK

    def run(score: Scorer) -> NullTally:
        def add_block(tally: NullTally) -> NullTally:
            scores = score(draw(test.words, tally.drawn, lanes, test.members))
            return _observing(tally, test, item_at(scores, 0)).after(scores.value, stopping)

        return lax.while_loop(
            lambda tally: tally.verdict == OPEN, add_block, NullTally.empty(jnp.zeros((), time.dtype))
        )

    return with_scorer(test.comparison, schedule, run)


def _tally_together(
    test_at: Callable[[Array], NullTest], count: Array | int, capacity: int, stopping: Stopping
) -> NullTally:
    """Round by round, share the slots of one wide launch among the tests that are still open."""
    time = jax.eval_shape(test_at, jnp.int32(0)).comparison.sample.time
    tests = jnp.arange(capacity, dtype=jnp.int32)
    most = max(min(WIDE_LANES // _SLOT_LANES, _SLOT_CELLS // len(time), 8 * capacity), 1)
    slots = jnp.arange(1 << (most.bit_length() - 1), dtype=jnp.int32)
    lanes = WIDE_LANES // len(slots)

    def is_open(tally: NullTally) -> Array:
        return (tests < count) & (tally.verdict == OPEN)

    def score_slot(i: Array, start: Array) -> Score:
        test = test_at(i)
        return with_scorer(test.comparison, "wide", lambda score: score(draw(test.words, start, lanes, test.members)))

    def add_round(tally: NullTally) -> NullTally:
        rank = jnp.cumsum(is_open(tally), dtype=jnp.int32)
        slots_each = jnp.maximum(len(slots) // rank[-1], 1)
        owner = jnp.searchsorted(rank, slots // slots_each + 1, method="compare_all")  # `capacity` for a spare slot
        test = jnp.minimum(owner, count - 1).astype(jnp.int32)
        opener = slots - slots % slots_each
        old = item_at(tally, test)
        starts = old.drawn + (slots - opener) * lanes
        scores = jax.vmap(score_slot)(test, starts)
        old = jax.vmap(lambda old, i, score: _observing(old, test_at(i), score))(
            old, test, item_at(scores, (opener, 0))
        )

        # A slot's looks need the exceedances of its test's earlier slots, so these are counted first.
        fresh = NullTally.empty(old.observed)._replace(signed=old.signed, drawn=starts)
        summarise = jax.vmap(partial(NullTally.after, stopping=stopping))
        found = summarise(fresh, scores.value).exceedances
        earlier = jnp.where((owner == owner[:, None]) & (slots < slots[:, None]), found, 0).sum(axis=1, dtype=jnp.int32)
        return _gathered(tally, summarise(fresh._replace(exceedances=old.exceedances + earlier), scores.value), owner)

    return lax.while_loop(
        lambda tally: is_open(tally).any(), add_round, NullTally.empty(jnp.zeros(capacity, time.dtype))
    )


def _gathered(tally: NullTally, slots: NullTally, owner: Array) -> NullTally:
    """Each test with its slots' results. A GPU would add a scatter's floats in any order, so these are reductions."""
    owns = owner == jnp.arange(len(tally.drawn))[:, None]

    def largest(old: Array, new: Array) -> Array:
        return jnp.where(owns, new, old[:, None]).max(axis=1)

    def total(new: Array) -> Array:
        return jnp.where(owns, new, 0).sum(axis=1)

    def shared(old: Array, new: Array) -> Array:
        return jnp.where(owns.any(axis=1), new[jnp.argmax(owns, axis=1)], old)

    # The last bit is the verdict, and the others find the earliest.
    earliest = jnp.where(owns & (slots.verdict != OPEN), 2 * slots.drawn + (slots.verdict == ACCEPT), _NEVER).min(
        axis=1
    )
    return NullTally(
        observed=shared(tally.observed, slots.observed),
        signed=shared(tally.signed, slots.signed),
        drawn=largest(tally.drawn, slots.drawn),
        verdict=jnp.where(earliest == _NEVER, tally.verdict, jnp.where(earliest % 2 == 1, ACCEPT, REJECT)),
        exceedances=largest(tally.exceedances, slots.exceedances),
        runner_up=jnp.maximum(tally.runner_up, largest(tally.runner_up, slots.runner_up)),
        total=tally.total + total(slots.total),
        squares=tally.squares + total(slots.squares),
    )
