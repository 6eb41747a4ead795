"""Each test of the registry on a batch of simulated data sets, under several assumed copulas.

A function returns (replicates, copulas) p-values, from the labelings that the public test draws from the same key.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.engine import screen
from jaxcg.core.engine.labelings import smaller_group
from jaxcg.core.engine.scoring import pvalue_of
from jaxcg.core.engine.statistic import Comparison, Statistic
from jaxcg.core.engine.tally import NullTest, tally_test, tally_tests
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.hashing import key_words
from jaxcg.core.numerics.loops import fill_blocks
from jaxcg.core.numerics.schedule import over_batch, power_of_two, resolve
from jaxcg.core.statistics.bootstrap import difference_path, resampled_exceedances
from jaxcg.core.statistics.l1 import L1
from jaxcg.core.statistics.logrank import sorted_logrank_test
from jaxcg.core.statistics.rmst import RMST


class Batch(NamedTuple):
    """Replicates along a leading axis, of which the first `count` are wanted, and how to test them."""

    keys: Array
    samples: Sample
    count: Any
    copulas: Any
    horizon: Any
    n_permutations: Any
    budget: Any
    """The most exceedances that reject. Unless that is all, a p-value may be any with the right decision."""


def _permuted(statistic: Statistic, batch: Batch, schedule: str, known: Array | None = None) -> Array:
    """`known` holds the exceedances of tests that are decided already, and -1 for the others."""
    shape = len(batch.keys), len(batch.copulas.theta)
    words = jax.vmap(key_words)(batch.keys)
    tracked = jax.vmap(smaller_group)(batch.samples)
    tests = (batch.count * shape[1], shape[0] * shape[1])
    limits = (batch.n_permutations, batch.budget)

    def test_at(i: Array) -> NullTest:
        sample, own, group = jax.tree.map(lambda x: x[i // shape[1]], (batch.samples, words, tracked))
        copula = jax.tree.map(lambda x: x[i % shape[1]], batch.copulas)
        return NullTest(Comparison(statistic, sample, copula, group.size), own, group.members)

    def settle(i: Array, known: Array) -> Array:
        return lax.cond(known < 0, lambda: tally_test(test_at(i), *limits, schedule).exceedances, lambda: known)

    if known is None:
        counts = tally_tests(test_at, *tests, *limits, schedule).exceedances
    else:
        counts = fill_blocks(lambda i: settle(i, known.ravel()[i]), *tests)
    return pvalue_of(counts.astype(batch.samples.time.dtype), batch.n_permutations).reshape(shape)


def _screened(batch: Batch) -> Array:
    count = len(batch.copulas.theta)
    together = min(power_of_two(count), screen.TOGETHER)
    sets = jax.tree.map(lambda x: jnp.pad(x, (0, -count % together), "edge").reshape(-1, together), batch.copulas)

    def one(i: Array) -> Array:
        key, sample = jax.tree.map(lambda x: x[i], (batch.keys, batch.samples))
        group = smaller_group(sample)
        limits = (batch.n_permutations, batch.budget)
        found = lax.map(
            lambda own: screen.screen(key_words(key), group.members, sample, group.size, own, *limits), sets
        )
        return found.ravel()[:count]

    return fill_blocks(one, batch.count, len(batch.keys))


def l1(batch: Batch, schedule: str) -> Array:
    samples = batch.samples
    screens = resolve(schedule) == "stream" and samples.dropout is None and samples.time.shape[1] <= screen.MOST_ROWS
    return _permuted(L1(signed=False), batch, schedule, _screened(batch) if screens else None)


def rmst(batch: Batch, schedule: str) -> Array:
    """NaN where the horizon is past a group's last time."""
    defined = batch.horizon <= jax.vmap(Sample.follow_up)(batch.samples)
    return jnp.where(defined[:, None], _permuted(RMST(batch.horizon), batch, schedule), jnp.nan)


def bootstrap(batch: Batch, schedule: str) -> Array:
    """NaN where the horizon is past a group's last time."""

    def one(i: Array) -> Array:
        key, sample = jax.tree.map(lambda x: x[i], (batch.keys, batch.samples))

        def under(copula: Any) -> Array:
            path = difference_path(sample, copula, batch.horizon, schedule)
            return resampled_exceedances(key, path, batch.n_permutations, batch.budget, schedule)

        pvalues = pvalue_of(over_batch(under, batch.copulas, schedule).astype(sample.time.dtype), batch.n_permutations)
        return jnp.where(batch.horizon <= sample.follow_up(), pvalues, jnp.nan)

    size = len(batch.keys)
    return fill_blocks(one, batch.count, size) if resolve(schedule) == "stream" else jax.vmap(one)(jnp.arange(size))


def logrank(batch: Batch, schedule: str) -> Array:
    return over_batch(sorted_logrank_test, batch.samples, schedule).pvalue[:, None]
