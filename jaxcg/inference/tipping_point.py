"""How much dependence, in either arm, it would take to change the conclusion."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.core.statistics.hazard_ratio import Ties
from jaxcg.inference.arms import Arms, Effects, differences
from jaxcg.inference.comparisons.few_events import warn_of_small_groups
from jaxcg.inference.comparisons.hazard_ratio import HazardRatioTest, ratio_of
from jaxcg.inference.comparisons.hazard_ratio_limits import (
    lone_strata_lines,
    warn_of_limits,
    warn_of_thin_curves,
    why_untestable,
)
from jaxcg.inference.comparisons.rmst_wald import RMSTWaldTest
from jaxcg.inference.results import IF_SET, GroupedResult, plain_data, report
from jaxcg.inference.sensitivity import check_taus
from jaxcg.inference.thresholds import DIRECTIONS, LARGEST_TAU, Compare, copulas_of, find_thresholds
from jaxcg.plots.style import Axes
from jaxcg.plots.tipping_point import draw_tipping_point
from jaxcg.runtime.checks.groups import Labels
from jaxcg.runtime.checks.values import check_choice, check_probability
from jaxcg.runtime.wording import p_equals

MeasureName = Literal["hazard_ratio", "rmst"]

MAX_TAUS = 200  # every pair is tested, so this already makes 40,000 rows
_MOST_PRINTED_TAUS = 12  # a wider grid would not fit on a terminal's line
# How those who dropped out compare with those who stayed, for each sign of tau.
_LEAVERS = {1: "sicker", 0: "alike", -1: "healthier"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TippingPointResult(GroupedResult):
    """The result of `tipping_point`.

    Attributes
    ----------
    table
        One row for each pair of `tau1` (the first group's) and `tau2`: the RMST `difference` or the `hazard_ratio`, the
        `standard_error` (of the ratio's logarithm), the `lower` and `upper` limits, `pvalue`, and `significant`
        (`pvalue <= alpha`).
    measure, family, horizon, ties, alpha
        As given. The hazard ratio has no horizon, and the RMST no ties.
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

    @property
    def thresholds(self) -> pd.DataFrame:
        """The least dependence that changes the conclusion reached at tau = 0, in each of eight directions.

        `direction1` and `direction2` are the signs of the groups' taus: 1 if those who dropped out were sicker than
        those who stayed, -1 if they were healthier, and 0 if they were alike. `tau` is the size at which significance
        comes or goes, whatever taus the table has. It is NaN if that does not happen up to 0.9, or if the test is
        undefined. Under Clayton's copula, the sicker then have `cross_ratio` times the hazard of those who stayed, and
        the healthier its inverse. A family without negative taus has only the three rows without a -1.

        The thresholds are searched for when they are first read.
        """
        # With `cached_property`, a warning would point at that library's line in place of the user's.
        if "_thresholds" not in vars(self):
            vars(self)["_thresholds"] = self._search()
        return vars(self)["_thresholds"]

    def _search(self) -> pd.DataFrame:
        """Find the thresholds, and warn if the test is known to reject too often at any of them."""
        arms = Arms(self._data)
        found = find_thresholds(self._comparison(arms), self.family, self.alpha)
        reached = found.dropna(subset="tau")
        if self.measure == "hazard_ratio" and len(reached):
            sizes = reached["tau"].to_numpy()
            firsts = copulas_of(self.family, sizes * reached["direction1"].to_numpy())
            seconds = copulas_of(self.family, sizes * reached["direction2"].to_numpy())
            warn_of_thin_curves(arms, list(zip(firsts, seconds, strict=True)), "thresholds")
        return found

    def _comparison(self, arms: Arms) -> Compare:
        """Return the function that estimates this result's measure for pairs of copulas."""
        if self.measure == "rmst":
            return partial(arms.rmst_differences, horizon=self.horizon)
        return partial(arms.log_hazard_ratios, ties=self.ties)

    @cached_property
    def _at_independence(self) -> pd.Series:
        """The table's row for tau = 0 in both groups, which the user's taus need not include."""
        copulas = copulas_of(self.family, np.zeros(1))
        compare = self._comparison(Arms(self._data))
        return _table(self.measure, copulas, compare(copulas, copulas), self.alpha).iloc[0]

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
        return draw_tipping_point(self.table, self.groups, self.horizon, self.alpha, self.family, ax, self.thresholds)

    def _signs(self, rows: Any) -> Any:
        """For the table or one of its rows, return 1 where the estimate favours the first group and -1 the second."""
        if self.measure == "rmst":
            return np.sign(rows["difference"])
        return np.sign(rows["hazard_ratio"] - 1)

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
        verdicts = [f"{n:,} favour {label}" for n, label in zip(counts, self.groups, strict=True) if n]
        undefined = table.pvalue.isna().sum()
        verdicts.append(f"{len(table) - sum(counts) - undefined:,} are not significant")
        if undefined:
            verdicts.append(f"{undefined:,} are undefined")
        conclusion = f"of {len(table):,} pairs of taus, {' and '.join(verdicts)} (alpha = {self.alpha:g})"
        return [*lines, ("conclusion", conclusion)]

    def _thresholds_text(self) -> str:
        start = self._at_independence
        if math.isnan(start["pvalue"]):
            cause = "a group has no variance" if self.measure == "rmst" else why_untestable(self._data)
            return f"There are no thresholds: the test is undefined, since {cause}."
        if self.thresholds.empty:
            return "No direction was examined, since the independence copula has no tau but 0."
        finding = "is not significant"
        if start["significant"]:
            finding = f"significantly favours group {self.groups[int(self._signs(start) < 0)]}"
        shown = pd.DataFrame(
            {
                0: self.thresholds["direction1"].map(_LEAVERS),
                1: self.thresholds["direction2"].map(_LEAVERS),
                "size of tau": self.thresholds["tau"].map("{:.3f}".format, na_action="ignore"),
            }
        )
        shown = shown.astype(object).fillna(f"none up to {LARGEST_TAU:g}")
        if self.family == "clayton":
            shown["cross-ratio"] = ["" if math.isnan(r) else f"{r:.3g}" for r in self.thresholds["cross_ratio"]]
        shown.columns = [*(f"drop-outs of {label}" for label in self.groups), *shown.columns[2:]]
        lines = [
            f"At tau = 0 the result {finding} ({p_equals(start['pvalue'])}).",
            "That changes if those who dropped out differed this much from those who stayed:",
            *(line.rstrip() for line in shown.to_string(index=False).splitlines()),
        ]
        if len(self.thresholds) < len(DIRECTIONS):
            lines.append(
                f"The {self.family.capitalize()} copula has no negative tau, so the five directions in which "
                "drop-outs were healthier were not examined."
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
            grid = table.assign(cell=text + table.significant.map({True: "*", False: " "})).pivot(
                index="tau1", columns="tau2", values="cell"
            )
            rows, columns = (f"tau in {label}" for label in self.groups)
            grid = grid.rename_axis(index=rows, columns=columns)
            shown = grid.to_string(max_rows=_MOST_PRINTED_TAUS, max_cols=_MOST_PRINTED_TAUS)
            parts.append(f"{name}, with * where significant\n{shown}")
        return "\n\n".join(parts)


def _table(measure: str, copulas: list[Copula], effects: Effects, alpha: float) -> pd.DataFrame:
    """Make the table with a row for each pair of the copulas, with its normal interval and p-value."""
    taus = [copula.tau for copula in copulas]
    estimate = effects.estimate.ravel()
    error = effects.standard_error.ravel()
    reach = normal_critical_value(alpha) * error
    pvalue = np.array([math.erfc(z / math.sqrt(2)) for z in (np.abs(estimate) / error).tolist()])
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


def _chosen_test(measure: str | None, horizon: float | None, ties: str) -> RMSTWaldTest | HazardRatioTest:
    """Return the test of the chosen measure, and refuse a setting that it would not use."""
    if measure is None:
        measure = "hazard_ratio" if horizon is None else "rmst"
    if check_choice("measure", measure, get_args(MeasureName)) == "hazard_ratio":
        if horizon is not None:
            raise ValueError("horizon belongs to the measure 'rmst'; the hazard ratio takes none")
        return HazardRatioTest.checked(ties=ties)
    if horizon is None:
        raise ValueError("the measure 'rmst' needs a horizon")
    if ties != "efron":
        raise ValueError("ties belongs to the measure 'hazard_ratio'; the RMST takes none")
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
    test = _chosen_test(measure, horizon, ties)
    data = test.subjects(time, event, group, dropout, strata)
    alpha = check_probability("alpha", alpha)
    copulas = copulas_of(family, check_taus(taus, MAX_TAUS))
    given: dict[str, Any] = {"_data": data, "family": copulas[0].family, "alpha": alpha}
    arms = Arms(data)
    if isinstance(test, RMSTWaldTest):
        first, second = (arms.restricted_means(arm, copulas, test.horizon) for arm in (0, 1))
        warn_of_small_groups(data, test.horizon, [first.standard_error.min(), second.standard_error.min()])
        table = _table("rmst", copulas, differences(first, second), alpha)
        return TippingPointResult(measure="rmst", horizon=test.horizon, table=table, **given)
    table = _table("hazard_ratio", copulas, arms.log_hazard_ratios(copulas, copulas, test.ties), alpha)
    warn_of_limits(arms, list(product(copulas, copulas)), "pairs of taus", is_testable=table["pvalue"].notna().any())
    return TippingPointResult(measure="hazard_ratio", ties=test.ties, table=table, **given)
