"""A permutation test of each of a batch of simulated data sets, under several assumed copulas."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine import screen
from jaxcg.core.engine.labelings import smaller_group
from jaxcg.core.engine.rounds import tally_tests
from jaxcg.core.engine.statistic import Comparison, ScreenedStatistic, SummedStatistic
from jaxcg.core.engine.stopping import OPEN, Stopping
from jaxcg.core.engine.tally import NullTally, NullTest, tally_test
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.hashing import key_words
from jaxcg.core.numerics.loops import fill_blocks, item_at
from jaxcg.core.numerics.schedule import power_of_two, resolve


class Batch(NamedTuple):
    """Replicates along a leading axis, of which the first are `wanted`, and how to test them."""

    keys: Array
    samples: Sample
    wanted: Array | int
    copulas: Copula
    stopping: Stopping

    def is_followed_to(self, horizon: ArrayLike) -> Array:
        """For each replicate, as a column: whether both groups last that long."""
        return (jax.vmap(Sample.follow_up)(self.samples) >= horizon)[:, None]


class Decisions(NamedTuple):
    """As (replicates, copulas), from the draws that the public test makes from the same key."""

    pvalue: Array
    """NaN where the test is undefined. If it stopped early, any value with its decision."""
    signed: Array
    """Where it rejects: positive if that favours the first group."""

    def where(self, defined: Array) -> "Decisions":
        return self._replace(pvalue=jnp.where(defined, self.pvalue, jnp.nan))


def decisions_of(tally: NullTally, stopping: Stopping) -> Decisions:
    found = Decisions(stopping.pvalue(tally.exceedances, tally.verdict, tally.observed), tally.signed)
    return found.where(~jnp.isnan(tally.observed))


def permutation_tests(statistic: SummedStatistic, batch: Batch, schedule: str) -> Decisions:
    n_replicates = len(batch.keys)
    n_copulas = len(batch.copulas.theta)
    words = jax.vmap(key_words)(batch.keys)
    tracked = jax.vmap(smaller_group)(batch.samples)

    def test_of(replicate: Array, copula: Copula) -> NullTest:
        sample, group = item_at((batch.samples, tracked), replicate)
        return NullTest(
            Comparison(statistic, sample, copula, group.size, group.is_second), words[replicate], group.members
        )

    def test_at(i: Array) -> NullTest:
        return test_of(i // n_copulas, item_at(batch.copulas, i % n_copulas))

    tests = batch.wanted * n_copulas, n_replicates * n_copulas
    may_screen = resolve(schedule) == "stream" and batch.samples.time.shape[1] <= screen.MOST_ROWS
    if not (may_screen and isinstance(statistic, ScreenedStatistic) and batch.stopping.looks is not None):
        found = decisions_of(tally_tests(test_at, *tests, batch.stopping, schedule), batch.stopping)
        return jax.tree.map(lambda column: column.reshape(n_replicates, n_copulas), found)

    together = min(power_of_two(n_copulas), screen.TOGETHER)
    sets = jax.tree.map(lambda x: jnp.pad(x, (0, -n_copulas % together), "edge").reshape(-1, together), batch.copulas)

    def screen_replicate(replicate: Array) -> screen.Screened:
        found = lax.map(lambda copulas: screen.screen(statistic, test_of(replicate, copulas), batch.stopping), sets)
        return jax.tree.map(lambda column: column.ravel()[:n_copulas], found)

    verdict, signed = jax.tree.map(jnp.ravel, fill_blocks(screen_replicate, batch.wanted, n_replicates))
    found = Decisions(batch.stopping.pvalue(jnp.zeros_like(verdict), verdict, signed), signed)

    def settle(i: Array) -> Decisions:
        return lax.cond(
            verdict[i] == OPEN,
            lambda: decisions_of(tally_test(test_at(i), batch.stopping, schedule), batch.stopping),
            lambda: item_at(found, i),
        )

    return jax.tree.map(lambda column: column.reshape(n_replicates, n_copulas), fill_blocks(settle, *tests))
