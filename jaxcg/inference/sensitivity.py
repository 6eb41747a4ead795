"""How a test's conclusion depends on the assumed tau."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import jaxcg
from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.comparisons import groups as _groups
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.results import GroupedResult, report
from jaxcg.plots.style import Axes
from jaxcg.plots.tests import draw_sensitivity, two_panels
from jaxcg.registry import DEFAULT_TEST, TESTS, WITH_COPULA, WITH_HORIZON, Schedule
from jaxcg.runtime.checks.groups import MAX_GROUPS, check_groups, check_shared_horizon
from jaxcg.runtime.checks.values import check_choice, check_numbers, check_probability

MAX_TAUS = 1000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SensitivityResult(GroupedResult):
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
    exact, n_permutations, groups, sizes, events, dropouts, administrative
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

    @property
    def _effect(self) -> str:
        name = TESTS[self.method].effect if len(self.groups) == 2 else "Range of the RMSTs"
        return name + ("" if self.horizon is None else f" to time {self.horizon:g}")

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
        """Draw the effect and the p-value against tau."""
        label = self._effect + f"\n({self.groups[0]} minus {self.groups[1]})" * (len(self.groups) == 2)
        return draw_sensitivity(self.table, self.changes, self.alpha, label, self.family, two_panels(axes))

    def __repr__(self) -> str:
        if self.changes:
            verdict = "changes " + " and ".join(f"between tau = {low:g} and {high:g}" for low, high in self.changes)
        else:
            verdict = "significant at every tau" if self.table.significant.iloc[0] else "significant at no tau"
        labelings = f"all {self.n_permutations:,}" if self.exact else f"{self.n_permutations:,} random"
        lines = [
            ("effect", self._effect + ": positive when the first group lives longer" * (len(self.groups) == 2)),
            (
                "resamples" if TESTS[self.method].draws == "resamples" else "labelings",
                f"{labelings}, the same for every tau",
            ),
            ("conclusion", f"{verdict} (alpha = {self.alpha:g})"),
        ]
        title = f"Sensitivity of the {TESTS[self.method].label} test to tau ({self.family.capitalize()} copula)"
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
    method: str = DEFAULT_TEST,
    horizon: float | None = None,
    n_permutations: int = 1000,
    alpha: float = 0.05,
    dropout: ArrayLike | None = None,
    strata: Any = None,
    schedule: Schedule = "auto",
    progress: bool = True,
    workers: int | None = None,
) -> SensitivityResult:
    """Run a test at each of several assumed taus, on the same labelings.

    Each row equals what the test's own function returns for that tau and key.

    Parameters
    ----------
    time, event, group, key, n_permutations, dropout, strata, schedule, progress, workers
        As in `permutation_test`.
    taus
        Distinct values of Kendall's tau.
    family
        A copula family's name.
    method
        "l1", "rmst" or "bootstrap"; the last two need a `horizon`. With more than two groups, "rmst" is the global test
        of `compare_groups`, and the effect is the range of the RMSTs.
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
    data = check_groups(time, event, group, dropout, strata, MAX_GROUPS if method == "rmst" else 2)
    alpha = check_probability("alpha", alpha)
    copulas = [make_copula(family, tau) for tau in check_taus(taus)]
    test = TESTS[check_choice("method", method, WITH_COPULA)]
    if test.takes_horizon != (horizon is not None):
        names = " or ".join(map(repr, WITH_HORIZON))
        raise ValueError(f"a horizon goes with method {names}, and only with it; got {method=} and {horizon=}")
    if data.strata and test.draws != "permutations":
        raise ValueError(f"strata need a permutation test; method {method!r} takes none")
    horizon = None if horizon is None else check_shared_horizon(horizon, data)
    home: Any = _groups if len(data.labels) > 2 else import_module(getattr(jaxcg, test.function).__module__)
    rows = []
    for result in home.results(
        data, copulas, Resampling(key, n_permutations, schedule, progress, workers), horizon, 1 - alpha
    ):
        row = {"tau": result.copula.tau, "theta": result.copula.theta, **result._effect}
        row |= {name: getattr(result, name) for name in ("statistic", "pvalue", "pvalue_se")}
        rows.append(row | {"significant": result.pvalue <= alpha})
    conclusions = [(row["tau"], row["significant"], row["significant"] and row["effect"] > 0) for row in rows]
    return SensitivityResult(
        _data=data,
        method=method,
        family=copulas[0].family,
        horizon=horizon,
        alpha=alpha,
        exact=getattr(result, "exact", False),
        n_permutations=getattr(result, f"n_{test.draws}"),
        table=pd.DataFrame(rows),
        changes=tuple((low[0], high[0]) for low, high in pairwise(conclusions) if low[1:] != high[1:]),
    )


def check_taus(taus: ArrayLike, most: int = MAX_TAUS) -> np.ndarray:
    values, counts = np.unique(check_numbers("taus", taus), return_counts=True)
    if not 1 <= counts.sum() <= most:
        raise ValueError(f"taus must hold from 1 to {most:,} values, got {counts.sum():,}")
    if counts.max() > 1:
        raise ValueError(f"taus must be distinct; got {values[counts.argmax()]} more than once")
    return values
