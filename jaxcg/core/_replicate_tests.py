"""The p-values of one simulated data set under several assumed copulas, stopping early where allowed."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core._copulas import Copula
from jaxcg.core._l1 import L1
from jaxcg.core._labelings import key_words, smaller_group
from jaxcg.core._rmst import RMST, longest_horizon
from jaxcg.core._sample import sort_sample
from jaxcg.core._schedule import Schedule, block_lanes, resolve
from jaxcg.core._scoring import pvalue_of, tally_null, with_scorer
from jaxcg.core._steps import Statistic


def replicate_pvalues(
    key: Array,
    time: Array,
    event: Array,
    group: Array,
    copulas: Copula,
    *,
    test: Literal["l1", "rmst"],
    n_permutations: int,
    alpha: Any = None,
    horizon: Any = None,
    n: Any = None,
    schedule: Schedule = "auto",
) -> Array:
    """One p-value for each of the stacked `copulas`, all from the labelings that the public tests draw from `key`.

    With `alpha`, a test stops once its p-value is certain to exceed it, and returns a lower bound that does.
    With `n`, only the first n rows count. The RMST test gives NaN if the horizon is past a group's last time.
    """
    sample = sort_sample(time, event, group, n)
    dtype = sample.time.dtype
    statistic: Statistic = L1(signed=False) if test == "l1" else RMST(horizon)
    members, size, _ = smaller_group(sample)
    words, lanes = key_words(key), block_lanes(schedule, len(time))
    # Read off the very numbers that the caller compares with alpha, so that rounding cannot move the boundary.
    pvalues = pvalue_of(jnp.arange(n_permutations + 1, dtype=dtype), n_permutations)
    budget = n_permutations if alpha is None else jnp.maximum((pvalues <= alpha).sum() - 1, 0)

    def exceedances(copula: Copula) -> Array:
        return with_scorer(
            statistic,
            sample,
            size,
            copula,
            schedule,
            lambda score: (
                tally_null(
                    score, words, members, jnp.full((), jnp.nan, dtype), n_permutations, budget, lanes
                ).exceedances
            ),
        )

    counts = lax.map(exceedances, copulas) if resolve(schedule) == "stream" else jax.vmap(exceedances)(copulas)
    return pvalues[counts] if test == "l1" else jnp.where(horizon <= longest_horizon(sample), pvalues[counts], jnp.nan)
