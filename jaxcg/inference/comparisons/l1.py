"""The paper's permutation test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine.scoring import tie_floor
from jaxcg.core.statistics.l1 import L1
from jaxcg.inference.comparisons.unequal_censoring import warn_of_unequal_censoring
from jaxcg.inference.curve import plot_groups
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.resampling.permutations import permute
from jaxcg.inference.results import GroupedResult, describe_copula, describe_pvalue, report
from jaxcg.plots.style import Axes
from jaxcg.plots.tests import draw_null, two_panels
from jaxcg.registry import Schedule
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import check_groups
from jaxcg.runtime.checks.values import check_copula, check_probability


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PermutationTestResult(GroupedResult):
    """The result of `permutation_test`.

    Attributes
    ----------
    statistic
        L1: the mean distance between the two curves until either group ends.
    signed_statistic
        L1 without the absolute value: positive when the first group lives longer.
    pvalue, pvalue_se
        The p-value and its Monte Carlo standard error, which is 0 for an exact test.
    exact
        Whether every labeling was enumerated.
    n_permutations
        The number of random labelings, or of all labelings for an exact test.
    null_statistics, null_mean, null_sd
        L1 for each of those labelings, with their mean and standard deviation.
    copula
        The assumed copula.
    groups, sizes, events
        The two labels, and each group's numbers of subjects and events.
    dropouts, administrative
        Each group's numbers of the two kinds of censoring; None if `dropout` was not given.
    strata
        The strata's labels, or None.
    """

    statistic: float
    signed_statistic: float
    pvalue: float
    pvalue_se: float
    exact: bool
    n_permutations: int
    null_mean: float
    null_sd: float
    null_statistics: np.ndarray
    copula: Copula

    def psi(self, alpha: float = 0.05) -> float:
        """The randomised test: rejecting with this probability has a level of exactly `alpha`."""
        values = self.null_statistics if self.exact else np.append(self.null_statistics, self.statistic)
        above = np.sum(tie_floor(values) > self.statistic)
        tied = np.sum(values >= tie_floor(np.float64(self.statistic))) - above
        return float(np.clip((check_probability("alpha", alpha) * len(values) - above) / tied, 0, 1))

    @property
    def _effect(self) -> dict[str, float]:
        return {"effect": self.signed_statistic}

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
        """Draw the two curves with the area between them, and the null distribution."""
        left, right = two_panels(axes)
        plot_groups(self._data, self.copula, left, level=None, shade_until=self._data.shared_follow_up)
        return left, draw_null(self.null_statistics, self.statistic, self.pvalue, "L1", right)

    def __repr__(self) -> str:
        lines = [
            ("L1", f"{self.statistic:.4g}"),
            ("signed L1", f"{self.signed_statistic:+.4g}{self._direction(self.signed_statistic)}"),
            ("null L1", f"mean {self.null_mean:.4g}, sd {self.null_sd:.4g}"),
            ("p-value", describe_pvalue(self.pvalue, self.pvalue_se, self.n_permutations, self.exact)),
        ]
        return report(f"L1 permutation test ({describe_copula(self.copula)})", self._group_lines() + lines)


def results(
    data: Cohort, copulas: Sequence[Copula], how: Resampling, horizon: None = None, level: float = 0.95
) -> Iterator[PermutationTestResult]:
    """The test under each copula."""
    for copula, permuted in zip(copulas, permute(L1(), data, copulas, how), strict=True):
        fields = permuted.fields()
        fields |= {
            "null_mean": float(fields["null_statistics"].mean()),
            "null_sd": float(fields["null_statistics"].std()),
        }
        yield PermutationTestResult(
            _data=data, copula=copula, signed_statistic=float(permuted.observed.signed), **fields
        )
    warn_of_unequal_censoring(data, copulas[0])


def permutation_test(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    copula: Copula,
    key: Any,
    n_permutations: int = 1000,
    *,
    dropout: ArrayLike | None = None,
    strata: Any = None,
    schedule: Schedule = "auto",
    progress: bool = True,
    workers: int | None = None,
) -> PermutationTestResult:
    """Test for equal survival in two groups by the L1 distance between their copula-graphic curves.

    The test is exact when both groups have the same censoring distribution and the same true copula. If their
    censoring clearly differs, it issues an `UnequalCensoringWarning`; use `bootstrap_test` then.

    Parameters
    ----------
    time
        Observed times, finite and not negative, in any order.
    event
        1 or True for an event, 0 or False for a censoring.
    group
        Two distinct labels. The first group is the first in category order, or else in sorted order.
    copula
        The assumed copula.
    key
        An int or a JAX key.
    n_permutations
        The number of random labelings. If there are no more labelings than this, all are enumerated.
    dropout
        1 or True for the censorings that depend on survival. The others are administrative, such as at the end of the
        study, and independent. By default the copula applies to all censorings.
    strata
        Labels, or a table whose columns' combinations are the strata; at most 200. Curves are estimated and labels
        permuted within each, and strata are weighted by their shares of the subjects.
    schedule
        "stream" suits CPUs and "wide" GPUs; "auto" chooses. With "vmap", all draw the same labelings.
    progress
        Show a bar when a run on a terminal takes more than a second.
    workers
        The most threads to use; by default all cores. It changes no result.

    Examples
    --------
    >>> import jaxcg
    >>> result = jaxcg.permutation_test([1, 2, 3, 4, 5, 6], [1] * 6, list("aaabbb"), jaxcg.Clayton(tau=0.5), key=0)
    >>> result.exact, result.pvalue
    (True, 0.2)
    """
    data = check_groups(time, event, group, dropout, strata)
    copula = check_copula(copula)
    (result,) = results(data, [copula], Resampling(key, n_permutations, schedule, progress, workers))
    return result
