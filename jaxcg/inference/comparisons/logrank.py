"""The logrank test."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import field

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.engine.replicates import Batch, Decisions
from jaxcg.core.statistics.logrank import Discrepancy, chi_square, discrepancy, logrank_sums
from jaxcg.core.statistics.rmst import SIDES
from jaxcg.inference.comparisons.base import STATIC, GroupTest, with_settings
from jaxcg.inference.curve import plot_groups
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.results import GroupedResult, Line, alternative_lines
from jaxcg.inference.wald import normal_pvalue
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import MAX_LOGRANK_GROUPS, MAX_LOGRANK_STRATA, Labels
from jaxcg.runtime.wording import count_of, listing, pvalue_text, warn


class LogrankResult(GroupedResult):
    """The result of `logrank_test`.

    Attributes
    ----------
    statistic, degrees_of_freedom
        Chi-square; 0 if no event happens while two groups are at risk.
    signed_statistic
        Its signed root: positive when the event comes later in the first group. NaN for more than two groups.
    pvalue, alternative
        The p-value, and what it tests for. It comes from the chi-square distribution, or if it is one-sided from the
        normal distribution of `signed_statistic`.
    expected
        Each group's expected number of events if all survive alike.
    groups, sizes, events, dropouts, administrative, strata
        As in `PermutationTestResult`.
    """

    statistic: float
    signed_statistic: float
    pvalue: float
    # These fields have defaults because older pickles lack them.
    degrees_of_freedom: int = 1
    expected: tuple[float, ...] = ()
    alternative: str = "two-sided"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the Kaplan-Meier curves."""
        return plot_groups(self._data, Independence(), ax)

    def _title(self) -> str:
        return "Logrank test (independent censoring)"

    def _lines(self) -> list[Line]:
        lines = super()._lines()
        if len(self.groups) == 2:
            meaning = f"positive when the hazard ratio of {self._over} is above 1"
            lines.append(("z", f"{self.signed_statistic:+.4g} ({meaning})"))
        return [
            *lines,
            ("chi-square", f"{self.statistic:.4g} on {count_of(self.degrees_of_freedom, 'degree')} of freedom"),
            ("p-value", pvalue_text(self.pvalue)),
            *alternative_lines(f"the hazard ratio of {self._over}", self.alternative, 1, 1),
        ]


def _discrepancy(data: Cohort) -> Discrepancy:
    """Compare the observed with the expected events of sorted subjects.

    This runs in NumPy, where the one pass takes less time than compiling it would.
    """
    if data.strata:
        rows = data.take(np.argsort(data.stratum, kind="stable"))
        stratum = rows.stratum
    else:
        rows = data
        stratum = np.zeros(len(data.time))
    codes = range(len(data.labels))
    members = (rows.group == code for code in codes)
    return discrepancy(rows.time, rows.event, members, stratum, lambda x: np.bincount(rows.group, x, len(codes)))


def logrank_of(data: Cohort) -> LogrankResult:
    """Run the two-sided logrank test on checked and sorted subjects, without its warnings."""
    return _result(data, _discrepancy(data), "two-sided")


def _result(data: Cohort, found: Discrepancy, alternative: str) -> LogrankResult:
    statistic, signed, degrees = map(float, chi_square(found))
    if degrees == 1:
        pvalue = float(normal_pvalue(math.copysign(math.sqrt(statistic), signed), SIDES[alternative]))
    else:
        from scipy.special import chdtrc  # only here: the import takes longer than a small test

        pvalue = float(chdtrc(degrees, statistic))
    return LogrankResult(
        _data=data,
        statistic=statistic,
        signed_statistic=signed if len(data.labels) == 2 else math.nan,
        pvalue=pvalue,
        degrees_of_freedom=int(degrees),
        expected=tuple(found.expected.tolist()),
        alternative=alternative,
    )


@with_settings
class LogrankGroupTest(GroupTest):
    """The test behind `logrank_test`."""

    alternative: str = field(default="two-sided", metadata=STATIC)

    name = "logrank"
    label = "logrank"
    most_groups = MAX_LOGRANK_GROUPS
    most_strata = MAX_LOGRANK_STRATA
    strata_may_lack_a_group = True
    compares_hazards = True

    def results(self, data: Cohort, copulas: Sequence[Copula], how: Resampling | None) -> Iterator[LogrankResult]:
        if SIDES[self.alternative] and len(data.labels) > 2:
            raise ValueError(f"a one-sided alternative needs two groups; got {listing(data.labels, 10)}")
        found = _discrepancy(data)
        yield _result(data, found, self.alternative)
        # A group that is never at risk beside another at an event has a variance of 0, but for rounding.
        variances = found.covariance.diagonal()
        alone = [label for label, variance in zip(data.labels, variances, strict=True) if variance < 1e-12]
        where = " in its stratum" if data.strata else ""
        if len(alone) == len(data.labels):
            warn(
                f"nothing could be compared: no event{where} tells two groups at risk apart, so the p-value is "
                "no evidence of equal survival."
            )
        elif alone:
            warn(
                f"nothing could be compared with group {listing(alone)}: no event{where} happens while it "
                "and another group are at risk."
            )

    def decide(self, batch: Batch) -> Decisions:
        sums = batch.over_risk_sets(lambda risk, _: logrank_sums(risk), "breslow")
        excess, variance = (total[:, None] for total in sums)  # The test assumes no copula, so it has one column.
        variance = jnp.where(variance > 0, variance, jnp.inf)  # Where nothing can be compared, z is 0.
        # The excess over its variance is Peto's estimate of the log hazard ratio.
        return Decisions(normal_pvalue(excess / jnp.sqrt(variance), SIDES[self.alternative]), excess / variance)


TEST = LogrankGroupTest


def logrank_test(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    *,
    strata: Labels | None = None,
    dropout: ArrayLike | None = None,
    reference: Hashable = None,
    alternative: str = "two-sided",
) -> LogrankResult:
    """Test for equal survival in two to 100 groups under independent censoring, as R's `survdiff` does.

    Parameters
    ----------
    time, event, group, reference
        As in `permutation_test`.
    strata
        As there, but up to 100,000, and a stratum may lack a group.
    dropout
        Changes only the counts and the plot's marks: this test treats all censorings alike.
    alternative
        As in `hazard_ratio_test`: "two-sided"; or for two groups "less" or "greater", for the second group's hazard
        against the first's.

    References
    ----------
    Mantel N (1966). Evaluation of survival data and two new rank order statistics arising in its consideration. Cancer
    Chemotherapy Reports 50, 163-170.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> round(jaxcg.logrank_test(trial.time, trial.status == 2, trial.trt).statistic, 4)
    0.1017
    """
    test = LogrankGroupTest.checked(alternative=alternative)
    return test.result(test.subjects(time, event, group, dropout, strata, reference), Independence())
