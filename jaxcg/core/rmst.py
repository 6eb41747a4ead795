"""The studentized difference in restricted mean survival time (RMST), and its permutation test."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, PRNGKeyArray, Shaped

from jaxcg.core._estimator import area_variance
from jaxcg.core.copulas import Copula
from jaxcg.core.sample import Sample, sort_sample
from jaxcg.core.scoring import pvalue_and_error, score_all, tie_floor
from jaxcg.core.statistic import Group, Needs
from jaxcg.registry import Schedule


class RMSTScore(NamedTuple):
    value: Array
    first: Array
    """The first group's RMST."""
    second: Array
    error: Array
    """The standard error of the difference."""

    def swapped(self) -> "RMSTScore":
        return self._replace(first=self.second, second=self.first)


class RMST(NamedTuple):
    """|RMST1 - RMST2| / standard error.

    A group that ends before the horizon keeps its last value. With no variance, the statistic is 0 for equal
    RMSTs and infinite otherwise.
    """

    horizon: Any

    @property
    def needs(self) -> Needs:
        return Needs(("first_lost", "second_lost", "variance"), curves=True, variances=True)

    def _scaled(self, sample: Sample) -> Array:
        """The times in horizons, so that squares cannot overflow."""
        return jnp.minimum(sample.time / jnp.asarray(self.horizon, sample.time.dtype), 1)

    def rows(self, sample: Sample) -> Array:
        return jnp.minimum((self._scaled(sample) < 1).sum(dtype=jnp.int32), sample.n)

    def weights(self, sample: Sample) -> Array:
        """At each event, the time to the next."""
        time = self._scaled(sample)
        later = jnp.append(jnp.where(sample.event, time, 1)[1:], 1)
        return jnp.where(sample.event, lax.cummin(later, reverse=True) - time, 0)

    def terms(self, first: Group, second: Group, weights: Array) -> dict[str, Array]:
        return {
            "first_lost": (1 - first.survival) * weights,
            "second_lost": (1 - second.survival) * weights,
            "variance": area_variance(first.jump, first.running, weights)
            + area_variance(second.jump, second.running, weights),
        }

    def finish(self, sums: dict[str, Array], sample: Sample) -> RMSTScore:
        first, second, error = sums["first_lost"], sums["second_lost"], jnp.sqrt(jnp.maximum(sums["variance"], 0))
        gap, horizon = jnp.abs(first - second), jnp.asarray(self.horizon, error.dtype)
        value = jnp.where(tie_floor(gap) > 0, gap / error, 0)
        return RMSTScore(value, horizon * (1 - first), horizon * (1 - second), horizon * error)


def longest_horizon(sample: Sample) -> Array:
    """The earlier of the two groups' last times."""
    first, second = ~sample.group & (sample.remaining > 0), sample.group
    return jnp.minimum(jnp.where(first, sample.time, 0).max(), jnp.where(second, sample.time, 0).max())


def critical_value(null: Any, level: float) -> Any:
    """A statistic above this has p <= 1 - level: infinite if no p can be that small."""
    rank, xp = math.floor((1 - level) * (len(null) + 1) + 1e-9), null.__array_namespace__()
    return xp.sort(null)[-min(rank, len(null))] if rank else xp.full((), math.inf, dtype=null.dtype)


def margin(score: RMSTScore, critical: Any) -> Any:
    """Half the interval that excludes 0 just when the test rejects, also where rounding splits a tie."""
    xp = critical.__array_namespace__()
    half = xp.where(critical < math.inf, score.error, 1) * critical
    return xp.where(critical >= tie_floor(score.value), xp.maximum(half, abs(score.first - score.second)), half)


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
    dropout: Shaped[ArrayLike, " n"] | None = None,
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
    sample = sort_sample(time, event, group, dropout=dropout)
    scores = score_all(key, RMST(horizon), sample, copula, n_permutations, schedule)
    observed, null = jax.tree.map(lambda column: column[0], scores), scores.value[1:]
    value, first, second, error = observed
    interval = first - second + jnp.array([-1, 1]) * margin(observed, critical_value(null, level))
    pvalue, pvalue_se, interval = (
        jnp.where(jnp.asarray(horizon, sample.time.dtype) <= longest_horizon(sample), part, jnp.nan)
        for part in (*pvalue_and_error(value, null), interval)
    )
    result = RMSTTest(value, pvalue, pvalue_se, jnp.stack([first, second]), first - second, error, interval, null)
    return sample.nan_if_one_group(result)
