"""How a test's conclusion depends on the assumed tau."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core._copulas import make_copula
from jaxcg.core._l1 import L1
from jaxcg.core._rmst import RMST
from jaxcg.core._schedule import Schedule
from jaxcg.inference._checks import check_key, check_numbers, check_permutations, check_probability, check_two_groups
from jaxcg.inference._l1 import l1_result
from jaxcg.inference._permutations import permute
from jaxcg.inference._results import TwoGroupResult, report
from jaxcg.inference._rmst import check_shared_horizon, rmst_result
from jaxcg.inference._unequal_censoring import warn_of_unequal_censoring
from jaxcg.plots._tests import draw_sensitivity, two_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TAUS = 1000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SensitivityResult(TwoGroupResult):
    """The result of `sensitivity`.

    Attributes
    ----------
    table
        One row for each tau, ascending: `tau`, `theta`, `effect` (signed L1, or the RMST difference with its `lower`
        and `upper` limits), `statistic`, `pvalue`, `pvalue_se` and `significant` (`pvalue <= alpha`).
    changes
        The pairs of neighbouring taus between which the conclusion changes: significance comes or goes, or a
        significant effect changes its sign.
    method, family, horizon, alpha
        As given.
    exact, n_permutations, groups, sizes, events
        As in `PermutationTestResult`.
    """

    method: str
    family: str
    horizon: float | None
    alpha: float
    exact: bool
    n_permutations: int
    table: pd.DataFrame
    changes: tuple[tuple[float, float], ...]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python data, with the table as a list of rows."""
        return super().to_dict() | {"table": self.table.to_dict("records")}

    @property
    def _effect(self) -> str:
        return "Signed L1" if self.method == "l1" else f"RMST difference to time {self.horizon:g}"

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
        """Draw the effect and the p-value against tau."""
        label = f"{self._effect}\n({self.groups[0]} minus {self.groups[1]})"
        return draw_sensitivity(self.table, self.changes, self.alpha, label, self.family, two_panels(axes))

    def __repr__(self) -> str:
        if self.changes:
            verdict = "changes " + " and ".join(f"between tau = {low:g} and {high:g}" for low, high in self.changes)
        else:
            verdict = "significant at every tau" if self.table.significant.iloc[0] else "significant at no tau"
        labelings = f"all {self.n_permutations:,}" if self.exact else f"{self.n_permutations:,} random"
        lines = [
            ("effect", f"{self._effect}: positive when the first group lives longer"),
            ("labelings", f"{labelings}, the same for every tau"),
            ("conclusion", f"{verdict} (alpha = {self.alpha:g})"),
        ]
        title = f"Sensitivity of the {self.method.upper()} test to tau ({self.family.capitalize()} copula)"
        shown = self.table.drop(columns="theta").to_string(index=False, float_format="{:.4g}".format)
        return report(title, self._group_lines() + lines) + "\n\n" + shown


def sensitivity(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    taus: ArrayLike,
    family: str = "clayton",
    *,
    key: Any,
    method: Literal["l1", "rmst"] = "l1",
    horizon: float | None = None,
    n_permutations: int = 1000,
    alpha: float = 0.05,
    schedule: Schedule = "auto",
    progress: bool = True,
) -> SensitivityResult:
    """Run a test at each of several assumed taus, on the same labelings.

    Each row equals what `permutation_test` or `rmst_test` returns for that tau and key.

    Parameters
    ----------
    time, event, group, key, n_permutations, schedule, progress
        As in `permutation_test`.
    taus
        Distinct values of Kendall's tau.
    family
        "clayton", "frank" or "gumbel".
    method
        "l1", or "rmst", which needs a `horizon`.
    horizon
        As in `rmst_test`.
    alpha
        The level at which conclusions are drawn. RMST intervals have level 1 - alpha.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> jaxcg.sensitivity(trial.time, trial.status == 2, trial.trt, taus=[0, 0.25, 0.5], key=0).changes
    ()
    """
    data, alpha = check_two_groups(time, event, group), check_probability("alpha", alpha)
    copulas = [make_copula(family, tau) for tau in _checked_taus(taus)]
    if method not in ("l1", "rmst"):
        raise ValueError(f"method must be 'l1' or 'rmst', got {method!r}")
    if (method == "rmst") != (horizon is not None):
        raise ValueError(f"a horizon goes with method 'rmst', and only with it; got {method=} and {horizon=}")
    horizon = None if horizon is None else check_shared_horizon(horizon, data)
    statistic = L1() if horizon is None else RMST(horizon)
    runs = permute(check_key(key), statistic, data, copulas, check_permutations(n_permutations), schedule, progress)
    rows = []
    for copula, permuted in zip(copulas, runs, strict=True):
        result: Any
        if horizon is None:
            result = l1_result(data, copula, permuted)
            effect = {"effect": result.signed_statistic}
        else:
            result = rmst_result(data, copula, permuted, horizon, 1 - alpha)
            effect = dict(
                zip(("effect", "lower", "upper"), (result.difference, *result.confidence_interval), strict=True)
            )
        test = {name: getattr(result, name) for name in ("statistic", "pvalue", "pvalue_se")}
        rows.append({"tau": copula.tau, "theta": copula.theta, **effect, **test, "significant": result.pvalue <= alpha})
    if horizon is None:
        warn_of_unequal_censoring(data, copulas[0])
    conclusions = [(row["tau"], row["significant"], row["significant"] and row["effect"] > 0) for row in rows]
    return SensitivityResult(
        _data=data,
        method=method,
        family=copulas[0].family,
        horizon=horizon,
        alpha=alpha,
        exact=result.exact,
        n_permutations=result.n_permutations,
        table=pd.DataFrame(rows),
        changes=tuple((low[0], high[0]) for low, high in pairwise(conclusions) if low[1:] != high[1:]),
    )


def _checked_taus(taus: ArrayLike) -> np.ndarray:
    values, counts = np.unique(check_numbers("taus", taus), return_counts=True)
    if not 1 <= counts.sum() <= MAX_TAUS:
        raise ValueError(f"taus must hold from 1 to {MAX_TAUS:,} values, got {counts.sum():,}")
    if counts.max() > 1:
        raise ValueError(f"taus must be distinct; got {values[counts.argmax()]} more than once")
    return values
