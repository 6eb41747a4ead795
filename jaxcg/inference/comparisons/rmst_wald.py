"""The RMST difference with its normal interval and p."""

import math
from collections.abc import Hashable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula, Copulas
from jaxcg.core.engine.replicates import Batch, Decisions
from jaxcg.core.engine.scoring import pool, score_observed, score_range
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.loops import item_at
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.core.numerics.schedule import streams
from jaxcg.core.statistics.rmst import RMST, SIDES, RMSTScore
from jaxcg.inference.comparisons.base import with_settings
from jaxcg.inference.comparisons.few_events import are_skewed, events_before, warn_of_too_few, why_too_few
from jaxcg.inference.comparisons.rmst import AreaResult, AreaTest
from jaxcg.inference.curve import plot_groups
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.resampling.permutations import observed_score
from jaxcg.inference.unseen import unseen_errors
from jaxcg.inference.wald import Effects, normal_pvalue
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import Labels
from jaxcg.runtime.checks.values import for_each_group

_UNTESTED = {
    "statistic": math.nan,
    "pvalue": math.nan,
    "confidence_interval": (math.nan, math.nan),
    "ratio_interval": (math.nan, math.nan),
}


class RMSTWaldResult(AreaResult):
    """The result of `rmst_wald_test`. It has the attributes of `RMSTResult`, less those about permutations."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the two curves with the area between them up to the horizon."""
        return plot_groups(self._data, self.copula, ax, level=None, shade_until=self.horizon)

    def _why_no_pvalue(self) -> str:
        return f"{why_too_few(self._data, self.horizon)}; use rmst_test"

    def _title(self) -> str:
        return f"RMST Wald test to time {self.horizon:g} ({self._assumed})"


class RMSTDifferences:
    """The first group's RMST less the second's, as a function of a list of copulas for each group."""

    def __init__(self, data: Cohort, horizon: float) -> None:
        self._data = data
        self._statistic = RMST(horizon)
        self._strata = list(data.by_stratum().values())
        self._is_skewed = are_skewed(np.array(data.per_group()), events_before(data, horizon))
        self._known: dict[Copula, RMSTScore] = {}

    def score(self, copula: Copula) -> RMSTScore:
        """Return both RMSTs under one copula. A group's error is NaN if it has no variance, or is too skewed."""
        if copula not in self._known:
            scores = (observed_score(self._statistic, stratum, copula) for stratum in self._strata)
            score = pool(self._statistic, scores, (len(part.time) / len(self._data.time) for part in self._strata))
            is_normal = (np.array([score.first_error, score.second_error]) > 0) & ~self._is_skewed
            allowance = np.where(is_normal, unseen_errors(self._data, copula, self._statistic.horizon), np.nan)
            self._known[copula] = self._statistic.allowing(score, allowance)
        return self._known[copula]

    def __call__(self, firsts: Sequence[Copula], seconds: Sequence[Copula]) -> Effects:
        """Estimate the difference for each copula of the first group with each of the second."""
        first, first_error = np.transpose([(score.first, score.first_error) for score in map(self.score, firsts)])
        second, second_error = np.transpose([(score.second, score.second_error) for score in map(self.score, seconds)])
        return Effects(np.subtract.outer(first, second), np.hypot.outer(first_error, second_error))


@with_settings
class RMSTWaldTest(AreaTest):
    """The test behind `rmst_wald_test`."""

    name = "rmst_wald"
    label = "RMST Wald"
    undefined = f"{AreaTest.undefined} or a group had too few events before it"

    def _joined(self, one: RMSTScore, other: RMSTScore) -> RMSTScore:
        """Compare the first group of one score with the second group of the other."""
        return self.statistic.conclude(one._replace(second=other.second, second_error=other.second_error))

    def results(self, data: Cohort, copulas: Sequence[Copulas], how: Resampling | None) -> Iterator[RMSTWaldResult]:
        differences = RMSTDifferences(data, self.horizon)
        side = SIDES[self.alternative]
        critical = np.float64(normal_critical_value(1 - self.level, 1 if side else 2))
        has_gaps = False
        for copula in copulas:
            one, other = map(differences.score, for_each_group(copula))
            score = self._joined(one, other)
            fields: dict = self.fields(score, critical) | {"pvalue": float(normal_pvalue(score.signed, side))}
            if np.isnan(score.error):
                has_gaps = True
                fields |= _UNTESTED
            yield RMSTWaldResult(_data=data, copula=copula, **fields)
        if has_gaps:
            warn_of_too_few(data, self.horizon)

    def decide(self, batch: Batch) -> Decisions:
        statistic = self.statistic

        def score_under(key: jax.Array, sample: Sample, copula: Copula) -> RMSTScore:
            if streams():
                # A stream of the one labeling skips the padding, and whoever outlasts the horizon.
                score = item_at(score_range(key, statistic, sample, copula, 0, 1, 1), 0)
            else:
                score = score_observed(statistic, sample, copula)
            # The jackknife finds no error in a group without an event before the horizon.
            has_variance = jnp.array([score.first_error, score.second_error]) > 0
            return statistic.allowing(score, jnp.where(has_variance, statistic.allowance(sample, copula), jnp.nan))

        def test(key: jax.Array, sample: Sample, copula: Copulas) -> Decisions:
            if isinstance(copula, tuple):
                score = self._joined(*(score_under(key, sample, own) for own in copula))
            else:
                score = score_under(key, sample, copula)
            members = sample.members()
            events = (members & sample.event & (sample.time < self.horizon)).sum(axis=1)
            is_normal = ~are_skewed(members.sum(axis=1), events).any()
            return Decisions(normal_pvalue(score.signed, SIDES[self.alternative]), score.signed).where(is_normal)

        return batch.map(test).where(batch.is_followed_to(self.horizon))


TEST = RMSTWaldTest


def rmst_wald_test(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    copula: Copula | Sequence[Copula],
    horizon: float,
    dropout: ArrayLike | None = None,
    strata: Labels | None = None,
    alternative: str = "two-sided",
    level: float = 0.95,
    *,
    margin: float = 0.0,
    reference: Hashable = None,
) -> RMSTWaldResult:
    """Test for equal restricted mean survival time by the normal approximation, with no key and no permutations.

    In large groups it agrees with `rmst_test`, which is the better test if a group has under 25 subjects.

    The p-value and the intervals are NaN, with a `FewEventsWarning`, if a group has no event before the horizon. They
    are NaN too if it has under 10 and the other group is more than twice as large, since the normal distribution would
    then reject too often. The estimates stay, and `rmst_test` can test them.

    Parameters
    ----------
    time, event, group, horizon, dropout, strata, alternative, level, margin, reference
        As in `rmst_test`.
    copula
        As in `hazard_ratio_test`: one copula, or a pair.

    References
    ----------
    Rivest LP, Wells MT (2001). A martingale approach to the copula-graphic estimator for the survival function under
    dependent censoring. Journal of Multivariate Analysis 79, 138-155.

    Ditzhaus M, Yu M, Xu J (2023). Studentized permutation method for comparing two restricted mean survival times with
    small sample from randomized trials. Statistics in Medicine 42, 2226-2240.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> data = trial.time, trial.status == 2, trial.trt, jaxcg.Clayton(tau=0.375)
    >>> round(jaxcg.rmst_wald_test(*data, horizon=3650, dropout=trial.status == 1).pvalue, 2)
    0.68
    """
    test = RMSTWaldTest.checked(horizon=horizon, alternative=alternative, margin=margin, level=level)
    return test.result(test.subjects(time, event, group, dropout, strata, reference), copula)
