"""The studentized permutation test of restricted mean survival time (RMST)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.statistics.rmst import RMST, SIDES, critical_value, intervals
from jaxcg.inference.comparisons.few_events import warn_of_few_events
from jaxcg.inference.curve import plot_groups
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.resampling.permutations import permute
from jaxcg.inference.results import GroupedResult, describe_copula, describe_pvalue, report
from jaxcg.plots.style import Axes
from jaxcg.plots.tests import draw_null, two_panels
from jaxcg.registry import Schedule
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import check_groups, check_shared_horizon
from jaxcg.runtime.checks.values import check_choice, check_copula, check_probability


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RMSTResult(GroupedResult):
    """The result of `rmst_test`.

    Attributes
    ----------
    statistic
        |difference| / standard_error; signed towards the alternative if that is one-sided.
    pvalue, pvalue_se, alternative
        The p-value, its Monte Carlo standard error, and what it tests for.
    rmst, horizon
        Each group's area under its curve up to the horizon.
    difference, standard_error
        The first group's RMST minus the second's, and its standard error.
    confidence_interval, level
        Limits for the difference. They exclude 0 just when `pvalue <= 1 - level`.
    ratio, ratio_interval
        The first group's RMST over the second's, and Fieller's limits, which exclude 1 just then too.
    exact, n_permutations, null_statistics, copula, groups, sizes, events, dropouts, administrative, strata
        As in `PermutationTestResult`.
    """

    statistic: float
    pvalue: float
    pvalue_se: float
    horizon: float
    rmst: tuple[float, float]
    difference: float
    standard_error: float
    confidence_interval: tuple[float, float]
    level: float
    exact: bool
    n_permutations: int
    null_statistics: np.ndarray
    copula: Copula
    # With defaults, for older pickles.
    ratio: float = math.nan
    ratio_interval: tuple[float, float] = (math.nan, math.nan)
    alternative: str = "two-sided"

    @property
    def _effect(self) -> dict[str, float]:
        return dict(zip(("effect", "lower", "upper"), (self.difference, *self.confidence_interval), strict=True))

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
        """Draw the two curves with the area between them up to the horizon, and the null distribution."""
        left, right = two_panels(axes)
        plot_groups(self._data, self.copula, left, level=None, shade_until=self.horizon)
        name = {"two-sided": "|Difference|", "greater": "Difference", "less": "-Difference"}[self.alternative]
        return left, draw_null(self.null_statistics, self.statistic, self.pvalue, f"{name} / standard error", right)

    def __repr__(self) -> str:
        lower, upper = self.confidence_interval
        lines = [
            ("RMST", f"{self.rmst[0]:.5g} and {self.rmst[1]:.5g}"),
            ("difference", f"{self.difference:+.4g}{self._direction(self.difference)}"),
            (
                f"{100 * self.level:g}% interval",
                f"{lower:.4g} to {upper:.4g} (standard error {self.standard_error:.4g})",
            ),
            ("ratio", "{:.4g} ({:.4g} to {:.4g})".format(self.ratio, *self.ratio_interval)),
            ("p-value", describe_pvalue(self.pvalue, self.pvalue_se, self.n_permutations, self.exact)),
        ]
        if self.alternative != "two-sided":
            lines.append(("alternative", f"the RMST is {self.alternative} in group {self.groups[0]}"))
        title = f"RMST permutation test to time {self.horizon:g} ({describe_copula(self.copula)})"
        return report(title, self._group_lines() + lines)


def results(
    data: Cohort,
    copulas: Sequence[Copula],
    how: Resampling,
    horizon: float,
    level: float,
    alternative: str = "two-sided",
) -> Iterator[RMSTResult]:
    """The test under each copula."""
    statistic = RMST(horizon, SIDES[check_choice("alternative", alternative, SIDES)])
    for copula, permuted in zip(copulas, permute(statistic, data, copulas, how), strict=True):
        score = permuted.observed
        first = float(permuted.observed.first)
        second = float(permuted.observed.second)
        limits = intervals(score, critical_value(permuted.values[1:], level), statistic.side)
        yield RMSTResult(
            _data=data,
            horizon=horizon,
            rmst=(first, second),
            difference=first - second,
            standard_error=float(score.error),
            confidence_interval=tuple(limits.difference.tolist()),
            ratio=first / second if second else math.inf if first else math.nan,
            ratio_interval=tuple(limits.ratio.tolist()),
            level=level,
            alternative=alternative,
            copula=copula,
            **permuted.fields(),
        )
    warn_of_few_events(data, copulas[-1])


def rmst_test(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    copula: Copula,
    horizon: float,
    key: Any,
    n_permutations: int = 1000,
    *,
    dropout: ArrayLike | None = None,
    strata: Any = None,
    alternative: str = "two-sided",
    level: float = 0.95,
    schedule: Schedule = "auto",
    progress: bool = True,
    workers: int | None = None,
) -> RMSTResult:
    """Test for equal restricted mean survival time in two groups whose censoring may differ.

    Each permutation recomputes the difference and its standard error. The test is valid in large samples as far as
    the assumed copula is right. A permuted group that ends before the horizon keeps its last value; a labeling
    without variance scores 0 if its RMSTs are equal and infinity otherwise. A `FewEventsWarning` marks data on which
    it is known to reject too often.

    Parameters
    ----------
    time, event, group, copula, key, n_permutations, dropout, strata, schedule, progress, workers
        As in `permutation_test`.
    horizon
        The end of the period compared: at most the earlier of the two groups' last times.
    alternative
        "two-sided"; or "greater" or "less", for the first group's RMST against the second's.
    level
        Of the confidence intervals.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> result = jaxcg.rmst_test(trial.time, trial.status == 2, trial.trt, jaxcg.Frank(theta=5), horizon=3000, key=0)
    >>> result.confidence_interval[0] < 0 < result.confidence_interval[1]
    True
    """
    data = check_groups(time, event, group, dropout, strata)
    copula = check_copula(copula)
    horizon = check_shared_horizon(horizon, data)
    level = check_probability("level", level)
    (result,) = results(
        data, [copula], Resampling(key, n_permutations, schedule, progress, workers), horizon, level, alternative
    )
    return result
