"""Each test of the registry on a batch of simulated data sets, under several assumed copulas.

A function returns (replicates, copulas) p-values, from the labelings that the public test draws from the same key.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcg.core.l1 import L1
from jaxcg.core.labelings import key_words, smaller_group
from jaxcg.core.logrank import sorted_logrank_test
from jaxcg.core.rmst import RMST, longest_horizon
from jaxcg.core.sample import Sample
from jaxcg.core.schedule import over_batch
from jaxcg.core.scoring import pvalue_of
from jaxcg.core.statistic import Comparison, Statistic
from jaxcg.core.tally import NullTest, tally_tests


class Batch(NamedTuple):
    """Replicates along a leading axis, of which the first `count` are wanted, and how to test them."""

    keys: Array
    samples: Sample
    count: Any
    copulas: Any
    horizon: Any
    n_permutations: Any
    budget: Any
    """Past this many exceedances a test may stop, and give a lower bound of its p-value."""


def _permuted(statistic: Statistic, batch: Batch, schedule: str) -> Array:
    shape = len(batch.keys), len(batch.copulas.theta)
    words, tracked = jax.vmap(key_words)(batch.keys), jax.vmap(smaller_group)(batch.samples)

    def test_at(i: Array) -> NullTest:
        sample, own, group = jax.tree.map(lambda x: x[i // shape[1]], (batch.samples, words, tracked))
        copula = jax.tree.map(lambda x: x[i % shape[1]], batch.copulas)
        return NullTest(Comparison(statistic, sample, copula, group.size), own, group.members)

    tally = tally_tests(
        test_at, batch.count * shape[1], shape[0] * shape[1], batch.n_permutations, batch.budget, schedule
    )
    return pvalue_of(tally.exceedances.astype(batch.samples.time.dtype), batch.n_permutations).reshape(shape)


def l1(batch: Batch, schedule: str) -> Array:
    return _permuted(L1(signed=False), batch, schedule)


def rmst(batch: Batch, schedule: str) -> Array:
    """NaN where the horizon is past a group's last time."""
    defined = batch.horizon <= jax.vmap(longest_horizon)(batch.samples)
    return jnp.where(defined[:, None], _permuted(RMST(batch.horizon), batch, schedule), jnp.nan)


def logrank(batch: Batch, schedule: str) -> Array:
    return over_batch(sorted_logrank_test, batch.samples, schedule).pvalue[:, None]
