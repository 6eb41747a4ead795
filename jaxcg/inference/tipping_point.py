"""How much dependence, in either arm, it would take to change the conclusion."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.comparisons.few_events import warn_of_small_groups
from jaxcg.inference.curve import curve_of
from jaxcg.inference.results import GroupedResult, report
from jaxcg.inference.sensitivity import check_taus
from jaxcg.plots.style import Axes
from jaxcg.plots.tipping_point import draw_tipping_point
from jaxcg.runtime.checks.groups import check_groups, check_shared_horizon
from jaxcg.runtime.checks.values import check_probability

MAX_TAUS = 200
_MOST_PRINTED_TAUS = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TippingPointResult(GroupedResult):
    """The result of `tipping_point`.

    Attributes
    ----------
    table
        One row for each pair of `tau1` (the first group's) and `tau2`: the RMST `difference`, its `standard_error`,
        `lower` and `upper` limits, `pvalue`, and `significant` (`pvalue <= alpha`).
    family, horizon, alpha
        As given.
    groups, sizes, events, dropouts, administrative
        As in `PermutationTestResult`.
    """

    family: str
    horizon: float
    alpha: float
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the difference as a heat map, with the boundary of significance."""
        return draw_tipping_point(self.table, self.groups, self.horizon, self.alpha, self.family, ax)

    def __repr__(self) -> str:
        table = self.table
        counts = [(table.significant & (sign * table.difference > 0)).sum() for sign in (1, -1)]
        verdicts = [f"{n:,} favour {label}" for n, label in zip(counts, self.groups, strict=True) if n]
        undefined = table.pvalue.isna().sum()
        verdicts.append(f"{len(table) - sum(counts) - undefined:,} are not significant")
        verdicts += [f"{undefined:,} are undefined"] * bool(undefined)
        lines = [
            ("difference", f"{table.difference.min():+.4g} to {table.difference.max():+.4g} (first minus second)"),
            ("conclusion", f"of {len(table):,} pairs of taus, {' and '.join(verdicts)} (alpha = {self.alpha:g})"),
        ]
        title = f"Tipping point of the RMST difference to time {self.horizon:g} ({self.family.capitalize()} copula)"
        decimals = max(0, 4 - math.floor(math.log10(self.horizon)))
        cells = {
            "Difference": table.difference.map(f"{{:+.{decimals}f}}".format),
            "p-value": table.pvalue.map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}"),
        }
        parts = [report(title, self._group_lines() + lines)]
        for name, text in cells.items():
            grid = table.assign(cell=text + table.significant.map({True: "*", False: " "})).pivot(
                index="tau1", columns="tau2", values="cell"
            )
            rows, columns = (f"tau in {label}" for label in self.groups)
            grid = grid.rename_axis(index=rows, columns=columns)
            shown = grid.to_string(max_rows=_MOST_PRINTED_TAUS, max_cols=_MOST_PRINTED_TAUS)
            parts.append(f"{name}, with * where significant\n{shown}")
        return "\n\n".join(parts)


def tipping_point(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    taus: ArrayLike,
    family: str = "clayton",
    *,
    horizon: float,
    dropout: ArrayLike | None = None,
    alpha: float = 0.05,
) -> TippingPointResult:
    """The RMST difference over a grid with one assumed tau for each group.

    Intervals and p-values come from the normal approximation, since permuting is not valid with two copulas. They
    are those of `rmst_wald_test`, and like them NaN if a group has no event before the horizon.

    Parameters
    ----------
    time, event, group, dropout
        As in `permutation_test`.
    taus
        Up to 200 distinct values of Kendall's tau. Each is tried in each group.
    family, horizon, alpha
        As in `sensitivity`.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> data = trial.time, trial.status == 2, trial.trt
    >>> result = jaxcg.tipping_point(*data, [0, 0.4, 0.8], horizon=3650, dropout=trial.status == 1)
    >>> len(result.table), bool(result.table.significant.any())
    (9, False)
    """
    data = check_groups(time, event, group, dropout)
    alpha = check_probability("alpha", alpha)
    copulas = [make_copula(family, tau) for tau in check_taus(taus, MAX_TAUS)]
    horizon = check_shared_horizon(horizon, data)
    arms = []
    for members in data.by_group().values():
        curves = (curve_of(members, copula) for copula in copulas)
        rows = [(c.copula.tau, c.rmst(horizon), c.rmst_standard_error(horizon)) for c in curves]
        arms.append(pd.DataFrame(rows, columns=["tau", "rmst", "error"]))
    pairs = arms[0].merge(arms[1], how="cross", suffixes=("1", "2"))
    difference = pairs.rmst1 - pairs.rmst2
    error = np.hypot(pairs.error1, pairs.error2).where((pairs.error1 > 0) & (pairs.error2 > 0))
    warn_of_small_groups(data, horizon, [arm.error.min() for arm in arms])
    half = -NormalDist().inv_cdf(alpha / 2) * error
    pvalue = (difference.abs() / error).map(lambda z: math.erfc(z / math.sqrt(2)))
    table = pairs[["tau1", "tau2"]].assign(
        difference=difference,
        standard_error=error,
        lower=difference - half,
        upper=difference + half,
        pvalue=pvalue,
        significant=pvalue <= alpha,
    )
    return TippingPointResult(_data=data, family=copulas[0].family, horizon=horizon, alpha=alpha, table=table)
