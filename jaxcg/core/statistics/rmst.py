"""The studentized difference in restricted mean survival time (RMST), and its permutation test."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, PRNGKeyArray, Shaped

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine.scoring import pvalue_and_error, score_all, tie_floor
from jaxcg.core.engine.statistic import Needs
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.jumps import area_variance
from jaxcg.core.estimator.sample import Sample, nan_unless, sort_sample
from jaxcg.registry import Schedule

SIDES = {"two-sided": 0, "greater": 1, "less": -1}


class RMSTScore(NamedTuple):
    value: Array
    first: Array
    """The first group's RMST."""
    second: Array
    first_error: Array
    """Its standard error."""
    second_error: Array

    @property
    def error(self) -> Any:
        """Of the difference."""
        return self.value.__array_namespace__().hypot(self.first_error, self.second_error)

    def swapped(self) -> "RMSTScore":
        return RMSTScore(self.value, self.second, self.first, self.second_error, self.first_error)

    def plus(self, other: "RMSTScore") -> "RMSTScore":
        hypot = self.value.__array_namespace__().hypot
        errors = hypot(self.first_error, other.first_error), hypot(self.second_error, other.second_error)
        return RMSTScore(self.value, self.first + other.first, self.second + other.second, *errors)


def studentized(gap: Any, error: Any) -> Any:
    """gap / error, both in horizons. A gap of mere rounding is 0, and another without error is infinite."""
    xp = gap.__array_namespace__()
    ratio = xp.where(error > 0, gap / xp.where(error > 0, error, 1), xp.copysign(math.inf + 0 * gap, gap))
    return xp.where(tie_floor(abs(gap)) > 0, ratio, 0)


class RMST(NamedTuple):
    """|RMST1 - RMST2| / standard error.

    A group that ends before the horizon keeps its last value. With no variance, the statistic is 0 for equal
    RMSTs and infinite otherwise.
    """

    horizon: Any
    side: Any = 0
    """From SIDES. Only `conclude` heeds it."""

    @property
    def needs(self) -> Needs:
        return Needs(("first_lost", "second_lost", "first_variance", "second_variance"), curves=True, variances=True)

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
            "first_variance": area_variance(first.jump, first.running, weights),
            "second_variance": area_variance(second.jump, second.running, weights),
        }

    def finish(self, sums: dict[str, Array], sample: Sample) -> RMSTScore:
        first = sums["first_lost"]
        second = sums["second_lost"]
        horizon = jnp.asarray(self.horizon, sample.time.dtype)
        errors = [jnp.sqrt(jnp.maximum(sums[name], 0)) for name in ("first_variance", "second_variance")]
        value = studentized(jnp.abs(first - second), jnp.sqrt(errors[0] ** 2 + errors[1] ** 2))
        return RMSTScore(value, *(horizon * part for part in (1 - first, 1 - second, *errors)))

    def conclude(self, score: RMSTScore) -> RMSTScore:
        xp = score.value.__array_namespace__()
        horizon = xp.asarray(self.horizon, dtype=score.value.dtype)
        z = studentized((score.first - score.second) / horizon, score.error / horizon)
        return score._replace(value=xp.where(self.side == 0, abs(z), xp.where(self.side < 0, -z, z)))


def critical_value(null: Any, level: float) -> Any:
    """A statistic above this has p <= 1 - level: infinite if no p can be that small."""
    rank = math.floor((1 - level) * (len(null) + 1) + 1e-9)
    xp = null.__array_namespace__()
    return xp.sort(null)[-min(rank, len(null))] if rank else xp.full((), math.inf, dtype=null.dtype)


class Intervals(NamedTuple):
    difference: Any
    ratio: Any


def intervals(score: RMSTScore, critical: Any, side: int) -> Intervals:
    """They exclude 0 and 1 just when the test rejects, also where rounding splits a tie. The ratio's is Fieller's."""
    xp = critical.__array_namespace__()
    holds = critical >= tie_floor(score.value)
    bounded = abs(critical) < math.inf
    c = xp.where(bounded, critical, 0)
    difference = score.first - score.second
    around = difference + xp.asarray([-1, 1]) * xp.where(bounded, c * score.error, critical)
    # The roots in r of (first - r second)^2 = c^2 (first_error^2 + r^2 second_error^2), in units of the larger RMST.
    first, second, one, two = (part / xp.maximum(xp.maximum(score.first, score.second), 1e-30) for part in score[1:])
    root = c * xp.sqrt(xp.maximum((first * two) ** 2 + (second * one) ** 2 - (c * one * two) ** 2, 0))
    tops = xp.stack([first**2 - (c * one) ** 2, first * second + root])
    bottoms = xp.stack([first * second + root, second**2 - (c * two) ** 2])
    ratio = xp.where(
        bounded & (bottoms > 0), xp.maximum(tops, 0) / xp.where(bottoms > 0, bottoms, 1), xp.asarray([0, math.inf])
    )

    def settled(limits: Any, null: float, least: float) -> Any:
        lower = least + xp.zeros_like(c) if side < 0 else xp.where(holds, xp.minimum(limits[0], null), limits[0])
        upper = math.inf + xp.zeros_like(c) if side > 0 else xp.where(holds, xp.maximum(limits[1], null), limits[1])
        return xp.stack([lower, upper])

    return Intervals(settled(around, 0, -math.inf), settled(ratio, 1, 0))


class RMSTTest(NamedTuple):
    """The studentized permutation test of RMST."""

    statistic: Float[Array, ""]
    """|difference| / standard_error; signed towards the alternative if that is one-sided."""
    pvalue: Float[Array, ""]
    """NaN, like the interval, if the horizon is past a group's last time."""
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


@partial(jax.jit, static_argnames=("n_permutations", "n_strata", "alternative", "level", "schedule"))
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
    strata: Shaped[ArrayLike, " n"] | None = None,
    n_strata: int | None = None,
    alternative: str = "two-sided",
    level: float = 0.95,
    schedule: Schedule = "auto",
) -> RMSTTest:
    """The RMST test for groups coded 0 and 1, in any row order and in the dtype of `time`.

    Values are not checked and labelings are always random; `jaxcg.rmst_test` checks and can enumerate.
    `strata` are coded from 0 to `n_strata` - 1. That and the other settings are static.

    Examples
    --------
    >>> from jaxcg.core import Independence
    >>> time = jnp.arange(1.0, 41.0)
    >>> result = rmst_test(jax.random.key(0), time, time > 0, time > 20, Independence(), 20.0, 99)
    >>> round(float(result.difference), 3)
    -9.5
    """
    if alternative not in SIDES:
        raise ValueError(f"alternative must be one of {', '.join(SIDES)}; got {alternative!r}")
    subjects = partial(sort_sample, time, event, group, dropout=dropout)
    statistic = RMST(horizon, SIDES[alternative])
    scores, follow_up = score_all(key, statistic, subjects, copula, n_permutations, schedule, strata, n_strata)
    own = jax.tree.map(lambda column: column[0], scores)
    null = scores.value[1:]
    interval = intervals(own, critical_value(null, level), statistic.side).difference
    defined = jnp.asarray(horizon, follow_up.dtype) <= follow_up
    pvalue, pvalue_se, interval = nan_unless(defined, (*pvalue_and_error(own.value, null), interval))
    rmst = jnp.stack([own.first, own.second])
    return nan_unless(
        follow_up >= 0, RMSTTest(own.value, pvalue, pvalue_se, rmst, own.first - own.second, own.error, interval, null)
    )
