"""The studentized permutation test of restricted mean survival time (RMST)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas import Copula
from jaxcg.core.rmst import RMST, critical_value, margin
from jaxcg.inference._few_events import warn_of_few_events
from jaxcg.inference._permutations import Resampling, permute
from jaxcg.inference.curve import group_curves, plot_curves
from jaxcg.inference.results import TwoGroupResult, describe_copula, describe_pvalue, report
from jaxcg.plots.style import Axes
from jaxcg.plots.tests import draw_null, two_panels
from jaxcg.registry import Schedule
from jaxcg.runtime.checks import check_copula, check_probability
from jaxcg.runtime.cohort import Cohort, check_shared_horizon, check_two_groups


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RMSTResult(TwoGroupResult):
    """The result of `rmst_test`.

    Attributes
    ----------
    statistic
        |difference| / standard_error.
    pvalue, pvalue_se
        The two-sided p-value and its Monte Carlo standard error.
    rmst, horizon
        Each group's area under its curve up to the horizon.
    difference, standard_error
        The first group's RMST minus the second's, and its standard error.
    confidence_interval, level
        Limits for the difference. They exclude 0 just when `pvalue <= 1 - level`.
    exact, n_permutations, null_statistics, copula, groups, sizes, events, dropouts, administrative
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

    @property
    def _effect(self) -> dict[str, float]:
        return dict(zip(("effect", "lower", "upper"), (self.difference, *self.confidence_interval), strict=True))

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
        """Draw the two curves with the area between them up to the horizon, and the null distribution."""
        left, right = two_panels(axes)
        plot_curves(group_curves(self._data, self.copula), left, level=None, shade_until=self.horizon)
        return left, draw_null(
            self.null_statistics, self.statistic, self.pvalue, "|Difference| / standard error", right
        )

    def __repr__(self) -> str:
        lower, upper = self.confidence_interval
        lines = [
            ("RMST", f"{self.rmst[0]:.5g} and {self.rmst[1]:.5g}"),
            ("difference", f"{self.difference:+.4g}{self._direction(self.difference)}"),
            (
                f"{100 * self.level:g}% interval",
                f"{lower:.4g} to {upper:.4g} (standard error {self.standard_error:.4g})",
            ),
            ("p-value", describe_pvalue(self.pvalue, self.pvalue_se, self.n_permutations, self.exact)),
        ]
        title = f"RMST permutation test to time {self.horizon:g} ({describe_copula(self.copula)})"
        return report(title, self._group_lines() + lines)


def results(
    data: Cohort, copulas: Sequence[Copula], how: Resampling, horizon: float, level: float
) -> Iterator[RMSTResult]:
    """The test under each copula."""
    for copula, permuted in zip(copulas, permute(RMST(horizon), data, copulas, how), strict=True):
        score = permuted.observed
        difference, half = (
            float(score.first - score.second),
            float(margin(score, critical_value(permuted.values[1:], level))),
        )
        yield RMSTResult(
            _data=data,
            horizon=horizon,
            rmst=(float(score.first), float(score.second)),
            difference=difference,
            standard_error=float(score.error),
            confidence_interval=(difference - half, difference + half),
            level=level,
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
    time, event, group, copula, key, n_permutations, dropout, schedule, progress, workers
        As in `permutation_test`.
    horizon
        The end of the period compared: at most the earlier of the two groups' last times.
    level
        Of the confidence interval.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> result = jaxcg.rmst_test(trial.time, trial.status == 2, trial.trt, jaxcg.Frank(theta=5), horizon=3000, key=0)
    >>> result.confidence_interval[0] < 0 < result.confidence_interval[1]
    True
    """
    data, copula = check_two_groups(time, event, group, dropout), check_copula(copula)
    horizon, level = check_shared_horizon(horizon, data), check_probability("level", level)
    (result,) = results(data, [copula], Resampling(key, n_permutations, schedule, progress, workers), horizon, level)
    return result
