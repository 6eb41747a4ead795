"""The studentized difference in restricted mean survival time (RMST), and its permutation test."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, PRNGKeyArray, Shaped

from jaxcg.core._copulas import Copula
from jaxcg.core._influence import RUNNING_VALUES, variances
from jaxcg.core._labelings import smaller_group
from jaxcg.core._sample import Sample, sort_sample
from jaxcg.core._schedule import Schedule
from jaxcg.core._scoring import pvalue_and_error, score_all, tie_floor
from jaxcg.core._steps import Group, Plan, Running


class RMST(NamedTuple):
    """|RMST1 - RMST2| / standard error. The details are the two RMSTs and the standard error.

    A group that ends before the horizon keeps its last value. With no variance, the statistic is 0 for equal
    RMSTs and infinite otherwise.
    """

    horizon: Any

    @property
    def plan(self) -> Plan:
        return Plan(sums=3, curves=True, jumps=True, running=2 * RUNNING_VALUES)

    def weights(self, sample: Sample) -> tuple[Array, Array]:
        """At each event, the time to the next, in horizons so that squares cannot overflow."""
        time = jnp.minimum(sample.time / jnp.asarray(self.horizon, sample.time.dtype), 1)
        later = jnp.append(jnp.where(sample.event, time, 1)[1:], 1)
        widths = jnp.where(sample.event, lax.cummin(later, reverse=True) - time, 0)
        return widths, jnp.minimum((time < 1).sum(dtype=jnp.int32), sample.n)

    def terms(self, first: Group, second: Group, weights: Array, running: Running) -> tuple[Array, ...]:
        variance = variances(first, weights, running)[1] + variances(second, weights, running)[1]
        return (1 - first.survival) * weights, (1 - second.survival) * weights, variance

    def finish(self, sums: tuple[Array, ...], sample: Sample) -> tuple[Array, ...]:
        first_lost, second_lost, variance = sums
        error = jnp.sqrt(jnp.maximum(variance, 0))
        gap = jnp.abs(first_lost - second_lost)
        value = jnp.where(tie_floor(gap) > 0, gap / error, 0)
        horizon = jnp.asarray(self.horizon, value.dtype)
        return value, horizon * (1 - first_lost), horizon * (1 - second_lost), horizon * error


def longest_horizon(sample: Sample) -> Array:
    """The earlier of the two groups' last times."""
    first, second = ~sample.group & (sample.remaining > 0), sample.group
    return jnp.minimum(jnp.where(first, sample.time, 0).max(), jnp.where(second, sample.time, 0).max())


def margin(error: Any, null: Any, level: float) -> Any:
    """Half the interval that excludes 0 just when p <= 1 - level: infinite if no p can be that small."""
    rank = math.floor((1 - level) * (len(null) + 1) + 1e-9)
    if rank == 0:
        return error + math.inf
    xp = null.__array_namespace__()
    critical = xp.sort(null)[-min(rank, len(null))]
    return xp.where(critical < math.inf, error, 1) * critical


class RMSTTest(NamedTuple):
    """The studentized permutation test of RMST."""

    statistic: Float[Array, ""]
    """|difference| / standard_error."""
    pvalue: Float[Array, ""]
    """Two-sided. NaN, like the interval, if the horizon is past a group's last time."""
    pvalue_se: Float[Array, ""]
    """The Monte Carlo standard error of the p-value."""
    rmst: Float[Array, " 2"]
    """Of groups 0 and 1."""
    difference: Float[Array, ""]
    """Group 0 minus group 1."""
    standard_error: Float[Array, ""]
    """Of the difference."""
    confidence_interval: Float[Array, " 2"]
    """For the difference, from the permuted statistics."""
    null_statistics: Float[Array, " permutations"]
    """The permuted statistics."""


@partial(jax.jit, static_argnames=("n_permutations", "level", "schedule"))
def rmst_test(
    key: PRNGKeyArray,
    time: Shaped[ArrayLike, " n"],
    event: Shaped[ArrayLike, " n"],
    group: Shaped[ArrayLike, " n"],
    copula: Copula,
    horizon: Shaped[ArrayLike, ""],
    n_permutations: int = 1000,
    *,
    level: float = 0.95,
    schedule: Schedule = "auto",
) -> RMSTTest:
    """The RMST test for groups coded 0 and 1, in any row order and in the dtype of `time`.

    Values are not checked and labelings are always random; `jaxcg.rmst_test` checks and can enumerate.
    `n_permutations`, `level` and `schedule` are static.

    Examples
    --------
    >>> from jaxcg.core import Independence
    >>> time = jnp.arange(1.0, 41.0)
    >>> result = rmst_test(jax.random.key(0), time, time > 0, time > 20, Independence(), 20.0, 99)
    >>> round(float(result.difference), 3)
    -9.5
    """
    sample = sort_sample(time, event, group)
    values, smaller, larger, errors = score_all(key, RMST(horizon), sample, copula, n_permutations, schedule)
    rmst = jnp.stack([smaller[0], larger[0]])
    rmst = jnp.where(smaller_group(sample)[2], rmst[::-1], rmst)
    difference, null = rmst[0] - rmst[1], values[1:]
    interval = difference + jnp.array([-1, 1]) * margin(errors[0], null, level)
    pvalue, pvalue_se, interval = (
        jnp.where(jnp.asarray(horizon, sample.time.dtype) <= longest_horizon(sample), value, jnp.nan)
        for value in (*pvalue_and_error(values[0], null), interval)
    )
    return sample.nan_if_one_group(RMSTTest(values[0], pvalue, pvalue_se, rmst, difference, errors[0], interval, null))
