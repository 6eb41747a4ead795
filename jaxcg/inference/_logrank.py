"""The logrank test."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from jaxcg.core.copulas import Independence
from jaxcg.core.logrank import sorted_logrank_test
from jaxcg.inference.curve import group_curves, plot_curves
from jaxcg.inference.results import TwoGroupResult, report
from jaxcg.plots.style import Axes
from jaxcg.runtime.cohort import Cohort, check_two_groups
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.threads import in_float64

_sorted_logrank_test = tuned_jit(sorted_logrank_test)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LogrankResult(TwoGroupResult):
    """The result of `logrank_test`.

    Attributes
    ----------
    statistic
        Chi-square with one degree of freedom; 0 if no event happens while both groups are at risk.
    signed_statistic
        Its signed root: positive when the first group lives longer.
    pvalue
        From the chi-square distribution.
    groups, sizes, events
        As in `PermutationTestResult`.
    """

    statistic: float
    signed_statistic: float
    pvalue: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the two Kaplan-Meier curves."""
        return plot_curves(group_curves(self._data, Independence()), ax)

    def __repr__(self) -> str:
        lines = [("chi-square", f"{self.statistic:.4g} on 1 degree of freedom"), ("p-value", f"{self.pvalue:.4g}")]
        return report("Logrank test (independent censoring)", self._group_lines() + lines)


def logrank_of(data: Cohort) -> LogrankResult:
    with in_float64():
        test = _sorted_logrank_test(data._replace(dropout=None).padded())
        return LogrankResult(_data=data, **{name: float(value) for name, value in test._asdict().items()})


def logrank_test(
    time: ArrayLike, event: ArrayLike, group: ArrayLike, *, dropout: ArrayLike | None = None
) -> LogrankResult:
    """Test for equal survival in two groups under independent censoring, as R's `survdiff` does.

    Parameters
    ----------
    time, event, group
        As in `permutation_test`.
    dropout
        Changes only the counts and the plot's marks: this test treats all censorings alike.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> round(jaxcg.logrank_test(trial.time, trial.status == 2, trial.trt).statistic, 4)
    0.1017
    """
    return logrank_of(check_two_groups(time, event, group, dropout))
