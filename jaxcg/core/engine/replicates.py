"""A permutation test of each of a batch of simulated data sets, under several assumed copulas."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.families import are_built_in
from jaxcg.core.engine import screen
from jaxcg.core.engine.labelings import smaller_group
from jaxcg.core.engine.rounds import tally_tests
from jaxcg.core.engine.statistic import Comparison, ScreenedStatistic, SummedStatistic
from jaxcg.core.engine.stopping import OPEN, Stopping
from jaxcg.core.engine.tally import NullTally, NullTest, tally_test
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.hashing import key_words
from jaxcg.core.numerics.hints import one_kernel
from jaxcg.core.numerics.loops import fill_blocks, item_at
from jaxcg.core.numerics.schedule import over_batch, over_first, power_of_two, streams
from jaxcg.core.ratio.risk_sets import RiskSets, Ties, count_risk_sets

T = TypeVar("T")


class Batch(NamedTuple):
    """Some replicates along a leading axis, and how to test them."""

    keys: PRNGKeyArray
    """Each replicate's key for its permutations."""
    samples: Sample
    wanted: Int[Array, ""] | int
    """How many of the replicates are real. The rest only fill the arrays."""
    copulas: Any
    """The assumed copulas, as one with a vector of parameters. Some tests also take one such for each group."""
    stopping: Stopping
    may_tie: bool | None = True
    """Whether two events may share a time. It is None, and not False, if they cannot.

    Under `jit` a boolean becomes an array, whose value the compiler does not know. None stays None, so the code for
    ties can be left out.
    """

    def over_risk_sets(self, function: Callable[[RiskSets, Any], T], ties: Ties) -> T:
        """Call `function` with each replicate's risk sets under each copula, or once with None if there are no copulas.

        Such a test is a hundred short operations. On a CPU they become one native function, which is three times as
        fast as dispatching each. The caller must compile `on_one_core`.
        """

        def test(sample: Sample) -> T:
            under = partial(function, count_risk_sets(sample, None if self.may_tie is None else ties))
            return under(None) if self.copulas is None else over_batch(under, self.copulas)

        run = one_kernel(test) if streams() and are_built_in(self.copulas) else test
        return over_first(lambda replicate: run(item_at(self.samples, replicate)), self.wanted, len(self.keys))

    def is_followed_to(self, horizon: ArrayLike) -> Bool[Array, "replicates 1"]:
        """Whether both groups of each replicate last until the horizon."""
        return (jax.vmap(Sample.follow_up)(self.samples) >= horizon)[:, None]

    def map(self, function: Callable[[PRNGKeyArray, Sample, Copula], T]) -> T:
        """Call `function` with each replicate's key and sample under each copula. The results get those two axes."""

        def one(replicate: Array) -> T:
            return over_batch(partial(function, *item_at((self.keys, self.samples), replicate)), self.copulas)

        return over_first(one, self.wanted, len(self.keys))


class Decisions(NamedTuple):
    """The outcomes of a batch's tests. They rest on the draws that the public test makes from the same key."""

    pvalue: Float[Array, "replicates copulas"]
    """The p-value, or NaN where the test is undefined. A test that stopped early has some value with its decision."""
    signed: Float[Array, "replicates copulas"]
    """A number that is positive if the event comes later in the first group. For the hazard ratio and the logrank
    test it is the estimated log hazard ratio, less that under the null.
    """

    def where(self, defined: Array) -> "Decisions":
        """The decisions with a NaN p-value wherever the test is not `defined`."""
        return self._replace(pvalue=jnp.where(defined, self.pvalue, jnp.nan))


def decisions_of(tally: NullTally, stopping: Stopping) -> Decisions:
    """Read the decisions from tallies that have reached their verdicts."""
    found = Decisions(stopping.pvalue(tally.exceedances, tally.verdict, tally.observed), tally.signed)
    return found.where(~jnp.isnan(tally.observed))


def permutation_tests(statistic: SummedStatistic, batch: Batch) -> Decisions:
    """Test each replicate under each copula."""
    n_replicates = len(batch.keys)
    (n_copulas,) = jnp.shape(batch.copulas.theta)
    words = jax.vmap(key_words)(batch.keys)
    tracked = jax.vmap(smaller_group)(batch.samples)
    allowances = batch.map(lambda _, sample, copula: statistic.allowance(sample, copula))

    def test_of(replicate: Array, copulas: Array) -> NullTest:
        """The test of one replicate under the copula with this number, or under several for the screen."""
        sample, group = item_at((batch.samples, tracked), replicate)
        comparison = Comparison(statistic, sample, item_at(batch.copulas, copulas), group.size, group.is_second)
        return NullTest(
            comparison, words[replicate], group.members, allowance=item_at(allowances, (replicate, copulas))
        )

    def test_at(number: Array) -> NullTest:
        return test_of(number // n_copulas, number % n_copulas)

    def by_replicate(decisions: Decisions) -> Decisions:
        return jax.tree.map(lambda column: column.reshape(n_replicates, n_copulas), decisions)

    n_wanted, capacity = batch.wanted * n_copulas, n_replicates * n_copulas
    # The screen gives only decisions. A rule without looks is one for exact p-values.
    wants_decisions_only = batch.stopping.looks is not None
    suits_screen = streams() and batch.samples.time.shape[1] <= screen.MOST_ROWS
    if not (wants_decisions_only and suits_screen and isinstance(statistic, ScreenedStatistic)):
        tally = tally_tests(test_at, n_wanted, capacity, batch.stopping)
        return by_replicate(decisions_of(tally, batch.stopping))

    # The copulas are screened in sets, and the last set is filled up with copies of the last copula.
    together = min(power_of_two(n_copulas), screen.TOGETHER)
    sets = jnp.pad(jnp.arange(n_copulas), (0, -n_copulas % together), "edge").reshape(-1, together)

    def screen_replicate(replicate: Array) -> screen.Screened:
        found = lax.map(lambda copulas: screen.screen(statistic, test_of(replicate, copulas), batch.stopping), sets)
        return jax.tree.map(lambda column: column.ravel()[:n_copulas], found)

    verdict, signed = jax.tree.map(jnp.ravel, fill_blocks(screen_replicate, batch.wanted, n_replicates))
    screened = Decisions(batch.stopping.pvalue(jnp.zeros_like(verdict), verdict, signed), signed)

    def settle(number: Array) -> Decisions:
        """Run a test that the screen has left open in float64."""
        return lax.cond(
            verdict[number] == OPEN,
            lambda: decisions_of(tally_test(test_at(number), batch.stopping), batch.stopping),
            lambda: item_at(screened, number),
        )

    return by_replicate(fill_blocks(settle, n_wanted, capacity))
