"""How much dependence, in either arm, it would take to change the conclusion."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.core.ratio.risk_sets import Ties
from jaxcg.inference.arms import Effects, HazardRatios, RMSTDifferences
from jaxcg.inference.comparisons.few_events import warn_of_no_variance, warn_of_skewed_groups, why_no_variance
from jaxcg.inference.comparisons.hazard_ratio import HazardRatioTest, ratio_of, warn_of_gaps
from jaxcg.inference.comparisons.rmst_wald import RMSTWaldTest
from jaxcg.inference.comparisons.untestable import lone_strata_lines, why_untestable
from jaxcg.inference.results import IF_SET, GroupedResult, plain_data, report
from jaxcg.inference.sensitivity import check_taus
from jaxcg.inference.thresholds import DIRECTIONS, LARGEST_TAU, Compare, copulas_of, find_thresholds, signs_of
from jaxcg.plots.style import Axes
from jaxcg.plots.tipping_point import draw_tipping_point
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import Labels
from jaxcg.runtime.checks.values import check_choice, check_probability
from jaxcg.runtime.wording import p_equals

MeasureName = Literal["hazard_ratio", "rmst"]

MAX_TAUS = 200  # every pair is tested, so this already makes 40,000 rows
_MOST_PRINTED_TAUS = 12  # a wider grid would not fit on a terminal's line
# How those who dropped out compare with those who stayed, for each sign of tau.
_LEAVERS = {1: "higher hazard", 0: "same hazard", -1: "lower hazard"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TippingPointResult(GroupedResult):
    """The result of `tipping_point`.

    Attributes
    ----------
    table
        One row for each pair of `tau1` (the first group's) and `tau2`: the RMST `difference` or the `hazard_ratio`, the
        `standard_error` (of the ratio's logarithm), the `lower` and `upper` limits, `pvalue`, and `significant`
        (`pvalue <= alpha`). Where the strata are too small for a pair's dependence, its numbers are NaN.
    measure, family, horizon, ties, null_hazard_ratio, alpha
        As given. Only the RMST has a horizon, and only the hazard ratio has ties and a ratio under the null.
    groups, sizes, events, dropouts, administrative, strata
        As in `PermutationTestResult`.
    """

    family: str
    horizon: Any = field(default=None, metadata=IF_SET)
    alpha: float
    table: pd.DataFrame
    # These fields have defaults because older pickles lack them.
    measure: str = "rmst"
    ties: Any = field(default=None, metadata=IF_SET)
    null_hazard_ratio: Any = field(default=None, metadata=IF_SET)

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """The least dependence that changes the conclusion reached at tau = 0, in each of eight directions.

        `direction1` and `direction2` are the signs of the groups' taus: 1 if those who dropped out had a higher hazard
        than those who stayed, -1 if a lower one, and 0 if the same. `tau` is the size at which significance comes or
        goes, whatever taus the table has. It is NaN if that does not happen up to `searched_to`, which is 0.9 unless
        the test gives no number before that. Under Clayton's copula, the drop-outs then have `cross_ratio` times the
        hazard of those who stayed, or its inverse. A family without negative taus has only the three rows without a -1.

        The thresholds are searched for when they are first read.
        """
        return find_thresholds(self._compare(), self.family, self.alpha, self._null)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_thresholds" in state:  # An older pickle has them under this name, from searches that all went to the end.
            state["thresholds"] = state.pop("_thresholds").assign(searched_to=LARGEST_TAU)
        vars(self).update(state)

    @property
    def _null(self) -> float:
        """The effect under the null: a difference of 0, or the logarithm of a hazard ratio."""
        return math.log(self.null_hazard_ratio or 1)

    def _compare(self) -> Compare:
        return _comparison(self._data, self.horizon, self.ties)

    @cached_property
    def _at_independence(self) -> pd.Series:
        """The table's row for tau = 0 in both groups, which the user's taus need not include."""
        copulas = copulas_of(self.family, np.zeros(1))
        return _table(self.measure, copulas, self._compare()(copulas, copulas), self.alpha, self._null).iloc[0]

    @property
    def _assumes_dependence(self) -> bool:
        return self.family != "independence"

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def to_dict(self) -> dict[str, Any]:
        """The fields and the thresholds as plain Python data, with tables as lists of rows."""
        return super().to_dict() | {"thresholds": plain_data(self.thresholds)}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the measure as a heat map, with the boundary of significance and the thresholds."""
        return draw_tipping_point(
            self.table, self.groups, self.horizon, self.alpha, self.family, ax, self.thresholds, self._null
        )

    def _signs(self, rows: Any) -> Any:
        """For the table or one of its rows, return 1 where the estimate is above its null value, and -1 below."""
        if self.measure == "rmst":
            return np.sign(rows["difference"])
        return np.sign(rows["hazard_ratio"] - math.exp(self._null))

    def _finding(self, sign: int) -> str:
        """Say what a significant result on this side of the null shows."""
        first, second = self.groups
        if self.measure == "rmst":
            return f"a longer RMST in group {first if sign > 0 else second}"
        if self._null:
            return f"a hazard ratio {'above' if sign > 0 else 'below'} {self.null_hazard_ratio:g}"
        return f"a higher hazard in group {second if sign > 0 else first}"

    def _summary_lines(self) -> list[tuple[str, str]]:
        table = self.table
        first, second = self.groups
        if self.measure == "rmst":
            span = f"{table.difference.min():+.4g} to {table.difference.max():+.4g}"
            lines = [("difference", f"{span} (first minus second)")]
        else:
            span = f"{table.hazard_ratio.min():.4g} to {table.hazard_ratio.max():.4g}"
            lines = [*lone_strata_lines(self._data), ("hazard ratio", f"{span} (group {second} over group {first})")]
        counts = [(table.significant & (self._signs(table) == sign)).sum() for sign in (1, -1)]
        verdicts = [f"{n:,} show {self._finding(sign)}" for n, sign in zip(counts, (1, -1), strict=True) if n]
        undefined = table.pvalue.isna().sum()
        verdicts.append(f"{len(table) - sum(counts) - undefined:,} are not significant")
        if undefined:
            verdicts.append(f"{undefined:,} are undefined")
        conclusion = f"of {len(table):,} pairs of taus, {' and '.join(verdicts)} (alpha = {self.alpha:g})"
        return [*lines, ("conclusion", conclusion)]

    def _why_undefined(self) -> str:
        if self.measure == "rmst":
            return why_no_variance(self._data, self.horizon)
        return why_untestable(self._data)

    def _thresholds_text(self) -> str:
        start = self._at_independence
        if math.isnan(start["pvalue"]):
            return f"There are no thresholds: the test is undefined, since {self._why_undefined()}."
        if self.thresholds.empty:
            return "No direction was examined, since the independence copula has no tau but 0."
        finding = "is not significant"
        if self._null:
            finding = f"does not differ significantly from a hazard ratio of {self.null_hazard_ratio:g}"
        if start["significant"]:
            finding = f"shows {self._finding(self._signs(start))}"
        shown = pd.DataFrame(
            {
                0: self.thresholds["direction1"].map(_LEAVERS),
                1: self.thresholds["direction2"].map(_LEAVERS),
                "size of tau": [
                    f"none up to {row.searched_to:.2g}" if math.isnan(row.tau) else f"{row.tau:.3f}"
                    for row in self.thresholds.itertuples()
                ],
            }
        )
        if self.family == "clayton":
            shown["cross-ratio"] = ["" if math.isnan(r) else f"{r:.3g}" for r in self.thresholds["cross_ratio"]]
        shown.columns = [*(f"drop-outs of {label}" for label in self.groups), *shown.columns[2:]]
        lines = [
            f"At tau = 0 the result {finding} ({p_equals(start['pvalue'])}).",
            "That changes if those who dropped out differed this much from those who stayed:",
            *(line.rstrip() for line in shown.to_string(index=False).splitlines()),
        ]
        if (self.thresholds["searched_to"] < LARGEST_TAU)[self.thresholds["tau"].isna()].any():
            lines.append(f"A search that ends before {LARGEST_TAU:g} does so because {self._why_undefined()}.")
        if len(self.thresholds) < len(DIRECTIONS):
            lines.append(
                f"The {self.family.capitalize()} copula has no negative tau, so the five directions in which "
                "drop-outs had a lower hazard were not examined."
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        table = self.table
        if self.measure == "rmst":
            subject = f"RMST difference to time {self.horizon:g}"
            decimals = max(0, 4 - math.floor(math.log10(self.horizon)))
            cells = {"Difference": table.difference.map(f"{{:+.{decimals}f}}".format)}
        else:
            subject = "hazard ratio"
            cells = {"Hazard ratio": table.hazard_ratio.map("{:.3f}".format)}
        cells["p-value"] = table.pvalue.map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}")
        title = f"Tipping point of the {subject} ({self.family.capitalize()} copula)"
        parts = [report(title, self._group_lines() + self._summary_lines()), self._thresholds_text()]
        for name, text in cells.items():
            grid = table.assign(
                cell=text.where(table.pvalue.notna(), "") + table.significant.map({True: "*", False: " "})
            ).pivot(index="tau1", columns="tau2", values="cell")
            rows, columns = (f"tau in {label}" for label in self.groups)
            grid = grid.rename_axis(index=rows, columns=columns)
            shown = grid.to_string(max_rows=_MOST_PRINTED_TAUS, max_cols=_MOST_PRINTED_TAUS)
            parts.append(f"{name}, with * where significant\n{shown}")
        return "\n\n".join(parts)


def _comparison(data: Cohort, horizon: float | None, ties: Ties) -> Compare:
    """Return the function that compares the groups under pairs of copulas: by the RMST if there is a horizon."""
    if horizon is None:
        return HazardRatios(data, ties)
    return RMSTDifferences(data, RMSTWaldTest(horizon=horizon).statistic)


def _table(measure: str, copulas: list[Copula], effects: Effects, alpha: float, null: float) -> pd.DataFrame:
    """Make the table with a row for each pair of the copulas, with its normal interval and p-value."""
    taus = [copula.tau for copula in copulas]
    estimate = effects.estimate.ravel()
    error = effects.standard_error.ravel()
    reach = normal_critical_value(alpha) * error
    pvalue = np.array([math.erfc(z / math.sqrt(2)) for z in (np.abs(estimate - null) / error).tolist()])
    values = np.array([estimate, estimate - reach, estimate + reach])
    name = "difference"
    if measure == "hazard_ratio":
        name = measure
        values = ratio_of(values)
    return pd.DataFrame(
        {
            "tau1": np.repeat(taus, len(taus)),
            "tau2": np.tile(taus, len(taus)),
            name: values[0],
            "standard_error": error,
            "lower": values[1],
            "upper": values[2],
            "pvalue": pvalue,
            "significant": pvalue <= alpha,
        }
    )


def _chosen_test(
    measure: str | None, horizon: float | None, ties: str, null_hazard_ratio: float
) -> RMSTWaldTest | HazardRatioTest:
    """Return the test of the chosen measure, and refuse a setting that it would not use."""
    if measure is None:
        measure = "hazard_ratio" if horizon is None else "rmst"
    if check_choice("measure", measure, get_args(MeasureName)) == "hazard_ratio":
        if horizon is not None:
            raise ValueError("horizon belongs to the measure 'rmst'; the hazard ratio takes none")
        return HazardRatioTest.checked(ties=ties, null_hazard_ratio=null_hazard_ratio)
    if horizon is None:
        raise ValueError("the measure 'rmst' needs a horizon")
    if ties != "efron" or null_hazard_ratio != 1:
        name = "ties" if ties != "efron" else "null_hazard_ratio"
        raise ValueError(f"{name} belongs to the measure 'hazard_ratio'; the RMST takes none")
    return RMSTWaldTest.checked(horizon=horizon)


def tipping_point(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    taus: ArrayLike,
    family: str = "clayton",
    *,
    measure: MeasureName | None = None,
    horizon: float | None = None,
    dropout: ArrayLike | None = None,
    strata: Labels | None = None,
    ties: Ties = "efron",
    null_hazard_ratio: float = 1.0,
    alpha: float = 0.05,
) -> TippingPointResult:
    """Map a comparison over one assumed tau for each group, and find how much dependence would change its conclusion.

    Intervals and p-values come from the normal approximation, since permuting is not valid with two copulas. They are
    those of `hazard_ratio_test` or `rmst_wald_test`, and like them NaN if a group has no event. The result's
    `thresholds` do not depend on `taus`.

    Parameters
    ----------
    time, event, group, dropout
        As in `permutation_test`.
    taus
        Up to 200 distinct values of Kendall's tau. Each is tried in each group.
    measure
        "hazard_ratio", of the second group to the first; or "rmst", for the first group's RMST less the second's. By
        default it is the RMST if a `horizon` is given, and otherwise the hazard ratio.
    strata, ties
        As in the measure's test. Only the hazard ratio has `ties`.
    null_hazard_ratio
        The ratio that the interval must exclude. With 1.3, the thresholds are those of non-inferiority at that margin.
    family, horizon, alpha
        As in `sensitivity`.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> data = trial.time, trial.status == 2, trial.trt
    >>> result = jaxcg.tipping_point(*data, [0, 0.4, 0.8], measure="hazard_ratio", dropout=trial.status == 1)
    >>> len(result.table), bool(result.table.significant.any()), bool(result.thresholds.tau.notna().any())
    (9, False, False)
    """
    test = _chosen_test(measure, horizon, ties, null_hazard_ratio)
    data = test.subjects(time, event, group, dropout, strata)
    alpha = check_probability("alpha", alpha)
    copulas = copulas_of(family, check_taus(taus, MAX_TAUS))
    data.require_dropout(*signs_of(family))  # The thresholds try every tau that the family has.
    given: dict[str, Any] = {"_data": data, "family": copulas[0].family, "alpha": alpha}
    effects = _comparison(data, vars(test).get("horizon"), ties)(copulas, copulas)
    is_undefined = np.isnan(effects.standard_error).ravel()
    if isinstance(test, RMSTWaldTest):
        if is_undefined.any():
            warn_of_no_variance(data, test.horizon)
        else:
            warn_of_skewed_groups(data, test.horizon)
        table = _table("rmst", copulas, effects, alpha, 0)
        return TippingPointResult(measure="rmst", horizon=test.horizon, table=table, **given)
    warn_of_gaps(data, is_undefined, "pairs of taus")
    table = _table("hazard_ratio", copulas, effects, alpha, math.log(test.null_hazard_ratio))
    return TippingPointResult(
        measure="hazard_ratio", table=table, ties=test.ties, null_hazard_ratio=test.null_hazard_ratio, **given
    )
