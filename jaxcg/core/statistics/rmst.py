"""The studentized difference in restricted mean survival time (RMST), and its permutation test."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, PRNGKeyArray, Shaped

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine.pvalues import critical_value, pvalue_and_error, tie_floor
from jaxcg.core.engine.scoring import Scored, score_all
from jaxcg.core.engine.statistic import Comparison, Needs, ScreenedStatistic
from jaxcg.core.estimator.curve import unseen_in_area
from jaxcg.core.estimator.follow import Group, estimate_group
from jaxcg.core.estimator.jumps import MOMENTS, area_variance
from jaxcg.core.estimator.sample import Sample, nan_unless, sort_sample
from jaxcg.core.estimator.unseen import Unseen
from jaxcg.core.numerics.arithmetic import EitherArray, safe_sqrt
from jaxcg.core.numerics.loops import item_at
from jaxcg.core.numerics.schedule import Schedule, elementary_functions, on_schedule, over_batch, streams, use_schedule
from jaxcg.forks import refused_if_forked

SIDES = {"two-sided": 0, "greater": 1, "less": -1}


class RMSTScore(NamedTuple):
    """The two groups' restricted means for one labeling, and their studentized difference."""

    value: EitherArray
    """The statistic: the difference over its standard error, taken towards the alternative."""
    signed: EitherArray
    """The difference less the margin, over its standard error."""
    first: EitherArray
    """The first group's RMST."""
    second: EitherArray
    first_error: EitherArray
    """The standard error of the first group's RMST."""
    second_error: EitherArray

    @property
    def error(self) -> EitherArray:
        """The standard error of the difference."""
        return self.first.__array_namespace__().hypot(self.first_error, self.second_error)

    def plus(self, other: "RMSTScore") -> "RMSTScore":
        hypot = self.first.__array_namespace__().hypot
        return self._replace(
            first=self.first + other.first,
            second=self.second + other.second,
            first_error=hypot(self.first_error, other.first_error),
            second_error=hypot(self.second_error, other.second_error),
        )


def studentized(gap: EitherArray, error: EitherArray) -> EitherArray:
    """The ratio gap / error, with both in horizons.

    It is 0 for a gap of mere rounding, and else infinite without error.
    """
    xp = gap.__array_namespace__()
    ratio = xp.where(error > 0, gap / xp.where(error > 0, error, 1), xp.copysign(math.inf + 0 * gap, gap))
    return xp.where(tie_floor(abs(gap)) > 0, ratio, 0)


def unseen_areas(sample: Sample, copula: Copula, horizon: ArrayLike, n_groups: int) -> Unseen:
    """How far one more event could lower each group's RMST, in horizons."""

    def of_group(member: Array) -> Unseen:
        group = estimate_group(sample, member, copula, elementary_functions(), batched=not streams())
        return unseen_in_area(group, sample, horizon)

    return over_batch(of_group, sample.members(n_groups))


def pooled_allowance(scored: Scored, copula: Copula, horizon: ArrayLike, n_groups: int) -> Array:
    """The root of what the variance of each group's RMST gains, over all the strata that were scored."""

    def of_strata(strata: Sample, copula: Copula, horizon: Array) -> Unseen:
        return over_batch(lambda sample: unseen_areas(sample, copula, horizon, n_groups), strata)

    horizon = jnp.asarray(horizon, scored.shares.dtype)
    unseen = on_schedule(of_strata, scored.strata, copula, horizon)
    return horizon * safe_sqrt(unseen.pooled_variance(scored.shares))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RMST(ScreenedStatistic[Array, RMSTScore]):
    """|RMST1 - RMST2| / standard error, or without the absolute value for one side.

    A group that ends before the horizon keeps its last value. With no variance, the statistic is 0 for equal
    RMSTs and infinite otherwise. The margin is taken from the observed difference alone: permuted ones centre on 0.
    Likewise only the observed labeling's variance allows for the event that was not seen.
    """

    horizon: EitherArray
    side: EitherArray = 0
    """The alternative, as one of the values of SIDES."""
    margin: EitherArray = 0.0

    needs = Needs(
        ("first_lost", "second_lost", "first_variance", "second_variance"),
        curves=True,
        variances=True,
        running=MOMENTS,
        by_group=True,
    )

    def _scaled(self, sample: Sample) -> Array:
        """The times in horizons, so that squares cannot overflow."""
        return jnp.minimum(sample.time / jnp.asarray(self.horizon, sample.time.dtype), 1)

    def rows(self, sample: Sample) -> Array:
        """A walk needs only the rows up to the last event before the horizon."""
        numbers = jnp.arange(1, len(sample.time) + 1, dtype=jnp.int32)
        return jnp.where(sample.event & (self._scaled(sample) < 1), numbers, 0).max()

    def weights(self, comparison: Comparison) -> Array:
        """The time from each event to the next, in horizons. It is 0 at a censoring."""
        event = comparison.sample.event
        time = self._scaled(comparison.sample)
        later = jnp.append(jnp.where(event, time, 1)[1:], 1)
        return jnp.where(event, lax.cummin(later, reverse=True) - time, 0)

    def terms(self, first: Group, second: Group, weights: Array) -> dict[str, Array]:
        return {
            "first_lost": (1 - first.survival) * weights,
            "second_lost": (1 - second.survival) * weights,
            "first_variance": area_variance(first.jump, first.running, weights),
            "second_variance": area_variance(second.jump, second.running, weights),
        }

    def finish(self, sums: dict[str, Array], comparison: Comparison) -> RMSTScore:
        def by_group(name: str) -> tuple[Array, Array]:
            tracked, other = sums[f"first_{name}"], sums[f"second_{name}"]
            return jnp.where(comparison.tracks_second, other, tracked), jnp.where(
                comparison.tracks_second, tracked, other
            )

        lost = by_group("lost")
        variances = [jnp.maximum(variance, 0) for variance in by_group("variance")]
        horizon = jnp.asarray(self.horizon, lost[0].dtype)
        scores = self._studentized(lost[1] - lost[0], safe_sqrt(variances[0] + variances[1]))
        return RMSTScore(*scores, *(horizon * part for part in (1 - lost[0], 1 - lost[1], *map(safe_sqrt, variances))))

    def _studentized(self, gap: EitherArray, error: EitherArray) -> tuple[EitherArray, EitherArray]:
        """A score's `value` and `signed`, from a difference and its error in horizons."""
        shift = gap.__array_namespace__().asarray(self.margin / self.horizon, dtype=gap.dtype)
        return self._sided(studentized(gap, error)), studentized(gap - shift, error)

    def _sided(self, z: EitherArray) -> EitherArray:
        xp = z.__array_namespace__()
        return xp.where(self.side == 0, abs(z), xp.where(self.side < 0, -z, z))

    def conclude(self, score: RMSTScore) -> RMSTScore:
        horizon = score.first.__array_namespace__().asarray(self.horizon, dtype=score.first.dtype)
        value, signed = self._studentized((score.first - score.second) / horizon, score.error / horizon)
        return score._replace(value=value, signed=signed)

    def allowance(self, sample: Sample, copula: Copula) -> Array:
        """The root of what the variance of each group's RMST gains for the event that was not seen."""
        horizon = jnp.asarray(self.horizon, sample.time.dtype)
        return lax.cond(
            copula.tau > 0,  # At any other tau it is 0, and a CPU skips the work.
            lambda: horizon * safe_sqrt(unseen_areas(sample, copula, horizon, 2).variance),
            lambda: jnp.zeros(2, horizon.dtype),
        )

    def allowing(self, score: RMSTScore, allowance: EitherArray) -> RMSTScore:
        """The observed labeling's score with the `allowance` in its errors. The groups lie along its last axis."""
        hypot = score.first.__array_namespace__().hypot
        first, second = hypot(score.first_error, allowance[..., 0]), hypot(score.second_error, allowance[..., 1])
        return self.conclude(score._replace(first_error=first, second_error=second))

    def observed(self, score: RMSTScore, allowance: EitherArray | None = None) -> EitherArray:
        if allowance is not None:
            score = self.allowing(score, allowance)
        return self._sided(score.signed)

    def for_screen(self, comparison: Comparison) -> tuple[Comparison, Array]:
        # Under negative dependence, a curve's variance can jump where rounding takes the curve to 0.
        return comparison, comparison.copula.tau >= 0

    def rounding(self, score: RMSTScore, value: Array) -> Array:
        variance = (score.first_error / self.horizon) ** 2 + (score.second_error / self.horizon) ** 2
        return 1e-4 * lax.rsqrt(variance) + abs(value) * (1e-3 + 1e-7 / variance)


class Intervals(NamedTuple):
    """The lower and upper limits of the difference of the RMSTs, and of their ratio."""

    difference: EitherArray
    ratio: EitherArray


def intervals(statistic: RMST, score: RMSTScore, critical: EitherArray) -> Intervals:
    """The intervals for a critical value of the statistic. That of the ratio is Fieller's.

    They exclude the margin just when the test rejects, even if rounding splits a tie.
    """
    xp = critical.__array_namespace__()
    is_bounded = abs(critical) < math.inf
    c = xp.where(is_bounded, critical, 0)
    difference = score.first - score.second + xp.asarray([-1, 1]) * xp.where(is_bounded, c * score.error, critical)
    # The roots in r of (first - r second)^2 = c^2 (first_error^2 + r^2 second_error^2), in units of the larger RMST.
    unit = xp.maximum(xp.maximum(score.first, score.second), 1e-30)
    first, second, first_error, second_error = (part / unit for part in score[2:])
    discriminant = (first * second_error) ** 2 + (second * first_error) ** 2 - (c * first_error * second_error) ** 2
    middle = first * second + c * xp.sqrt(xp.maximum(discriminant, 0))
    tops = xp.stack([first**2 - (c * first_error) ** 2, middle])
    bottoms = xp.stack([middle, second**2 - (c * second_error) ** 2])
    roots = xp.maximum(tops, 0) / xp.where(bottoms > 0, bottoms, 1)
    ratio = xp.where(is_bounded & (bottoms > 0), roots, xp.asarray([0, math.inf]))

    def settled(limits: EitherArray, value: EitherArray, null: EitherArray, least: float) -> EitherArray:
        accepts = critical >= tie_floor(value)
        lower = xp.where(statistic.side < 0, least, xp.where(accepts, xp.minimum(limits[0], null), limits[0]))
        upper = xp.where(statistic.side > 0, math.inf, xp.where(accepts, xp.maximum(limits[1], null), limits[1]))
        return xp.stack([lower, upper])

    return Intervals(
        settled(difference, statistic.observed(score), statistic.margin, -math.inf), settled(ratio, score.value, 1, 0)
    )


class RMSTTest(NamedTuple):
    """The result of `rmst_test`."""

    statistic: Float[Array, ""]
    """The statistic, |difference - margin| / standard_error. For a one-sided alternative it has a sign."""
    pvalue: Float[Array, ""]
    """The p-value."""
    pvalue_se: Float[Array, ""]
    """The Monte Carlo standard error of the p-value."""
    rmst: Float[Array, " 2"]
    """The RMSTs of groups 0 and 1."""
    difference: Float[Array, ""]
    """The RMST of group 0 minus that of group 1."""
    standard_error: Float[Array, ""]
    """The standard error of the difference."""
    confidence_interval: Float[Array, " 2"]
    """The interval for the difference, from the permuted statistics."""
    null_statistics: Float[Array, " permutations"]
    """The statistic of each permutation."""


@refused_if_forked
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
    margin: Shaped[ArrayLike, ""] = 0.0,
    level: float = 0.95,
    schedule: Schedule = "auto",
) -> RMSTTest:
    """The RMST test for groups coded 0 and 1, in any row order and in the dtype of `time`.

    All is NaN if the horizon is past a group's last time. Labelings are always random; `jaxcg.rmst_test` can enumerate.
    `strata` are coded from 0 to `n_strata` - 1. That and the other settings but `margin` are static.

    References
    ----------
    Ditzhaus, Yu and Xu (2023). Studentized permutation method for comparing two restricted mean survival times with
    small sample from randomized trials. Statistics in Medicine 42, for the test under independent censoring.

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
    statistic = RMST(horizon, SIDES[alternative], margin)
    with use_schedule(schedule):
        scored = score_all(key, statistic, subjects, copula, n_permutations, strata, n_strata)
        allowance = pooled_allowance(scored, copula, horizon, 2)
    scores, follow_up, *_ = scored
    score = statistic.allowing(item_at(scores, 0), allowance)
    observed = statistic.observed(score)
    null = scores.value[1:]
    interval = intervals(statistic, score, critical_value(null, level)).difference.astype(null.dtype)
    pvalue, pvalue_se = pvalue_and_error(observed, null)
    rmst = jnp.stack([score.first, score.second])
    result = RMSTTest(observed, pvalue, pvalue_se, rmst, score.first - score.second, score.error, interval, null)
    return nan_unless(jnp.asarray(horizon, follow_up.dtype) <= follow_up, result)
