"""How each hazard ratio depends on the assumed tau."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.results import report
from jaxcg.inference.sensitivity import check_taus
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, training_data
from jaxcg.models.common.notes import ALL_DROP_OUT_BRIEFLY
from jaxcg.models.cox.cautions import warn_about
from jaxcg.models.cox.proportional_hazards import HazardsTest, tests_table
from jaxcg.models.cox.regression import Fit, Regression, wald_table
from jaxcg.models.cox.results import CoxTable, possible_codes, ratio_table_text, subject_counts, tests_text
from jaxcg.models.cox.settings import check_features, check_strata
from jaxcg.plots.hazard_ratios import draw_ratios_over_tau
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_probability, check_workers
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map, useful_workers
from jaxcg.runtime.wording import listing, warn


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxSensitivityResult(CoxTable):
    """The result of `cox_sensitivity`.

    Attributes
    ----------
    table
        A row for each coefficient and tau, the taus ascending within a coefficient: ``tau``, the columns of
        `CopulaCox.summary`, ``dropout_coef`` and ``converged``. Where a fit has not converged its numbers are NaN.
    proportional_hazards
        The rows of `CopulaCox.proportional_hazards_` for each ``tau`` that has a fit.
    family, level
        As given.
    strata, n_strata
        The names of the columns that form the strata, and the number of strata. Both are None without strata.
    ties
        The method for tied times, which is always "breslow".
    n, events, dropouts, administrative
        The subjects' counts. The last two are None unless ``dropout`` was given.
    """

    family: str
    proportional_hazards: pd.DataFrame | None = None

    def plot(self, axes: Sequence[Axes] | None = None, *, features: Sequence[str] | None = None) -> list[Axes]:
        """Draw each hazard ratio against tau, in a panel of its own: the first 24, or those of ``features``."""
        table = self.table
        if features is not None:
            if isinstance(features, str):
                features = [features]
            names = list(features)
            known = table["feature"].unique().tolist()
            if not names or not set(names) <= set(known):
                raise ValueError(f"features must be some of {listing(known)}; got {names}")
            table = table[table["feature"].isin(names)]
        note = None
        if self._all_drop_out(table["tau"]):
            note = ALL_DROP_OUT_BRIEFLY
        return draw_ratios_over_tau(table, self.level, self.family, axes, self._codes or (), note)

    def __repr__(self) -> str:
        title = f"Sensitivity of a Cox model to tau ({self.family.capitalize()} copula)"
        lines = [*self._subject_lines(), ("limits", f"{100 * self.level:g}%, of the hazard ratio")]
        failed = self.table.loc[~self.table["converged"], "tau"].unique().tolist()
        if failed:
            lines.append(("no fit", f"at tau = {listing(failed)}"))
        ratios = ratio_table_text(self.table.drop(columns=["dropout_coef", "converged"]))
        parts = [report(title, lines), "\n".join([ratios, *self._notes(self.table["tau"])])]
        if self.proportional_hazards is not None:
            parts.append(tests_text(self.proportional_hazards))
        return "\n\n".join(parts)


def cox_sensitivity(
    X: FeatureTable,
    y: OutcomeTable,
    taus: ArrayLike,
    family: str = "clayton",
    dropout: ArrayLike | None = None,
    *,
    dropout_features: Sequence[str | int] | None = None,
    strata: Sequence[str | int] | None = None,
    level: float = 0.95,
    progress: bool = True,
    workers: int | None = None,
) -> CoxSensitivityResult:
    """Fit `CopulaCox` at each of several assumed taus.

    A tau at which the fit fails gets a warning and NaN. If all do, the cause is raised as a ValueError.
    The warnings of `CopulaCox.fit` are given once for all taus.

    Parameters
    ----------
    X, y, dropout, dropout_features, strata
        As in `CopulaCox`.
    taus
        Distinct values of Kendall's tau.
    family
        A copula family's name.
    level
        The level of the intervals.
    progress
        Show a progress bar if the work is long and stderr is a terminal.
    workers
        The most threads to use; by default all cores.

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc()
    >>> y = pbc[["time"]].assign(event=pbc.status == 2)
    >>> result = jaxcg.cox_sensitivity(pbc[["sex"]], y, [0, 0.5], dropout=pbc.status == 1)
    >>> result.table.hazard_ratio.round(2).tolist()
    [1.46, 1.48]
    """
    copulas = [make_copula(family, tau) for tau in check_taus(taus)]
    level = check_probability("level", level)
    workers = useful_workers(len(copulas), check_workers(workers))
    strata = check_strata(strata)
    data, _ = training_data(X, y, dropout, labels=strata or ())
    regression = Regression(data, X, check_features(dropout_features), strata)

    def fit_and_check(copula: Copula) -> tuple[Fit, list[HazardsTest]]:
        fit = regression.fit(copula)
        if fit.failure:
            return fit, []
        return fit, regression.check(fit)

    fits = []
    tests = {}
    with progress_bar(len(copulas), "Fitting", progress) as advance:
        for fit, rows in thread_map(fit_and_check, copulas, workers):
            fits.append(fit)
            if not fit.failure:
                tests[fit.copula.tau] = rows
            advance()

    failed = [fit for fit in fits if fit.failure]
    if len(failed) == len(fits):
        raise ValueError(failed[0].failure)
    if failed:
        warn(f"there is no fit at tau = {listing([fit.copula.tau for fit in failed])}: {failed[0].failure}")
    warn_about(regression, [fit for fit in fits if not fit.failure], tests)

    n_strata = None
    if regression.strata_columns:
        n_strata = len(regression.strata_values)
    return CoxSensitivityResult(
        **subject_counts(data.cohort),
        level=level,
        table=_over_taus({fit.copula.tau: _ratio_table(regression, fit, level) for fit in fits}),
        proportional_hazards=_over_taus({tau: tests_table(rows) for tau, rows in tests.items()}),
        family=copulas[0].family,
        strata=regression.strata_columns or None,
        n_strata=n_strata,
        _codes=possible_codes([term.feature for term in regression.terms], regression.design.matrix),
    )


def _ratio_table(regression: Regression, fit: Fit, level: float) -> pd.DataFrame:
    """The rows of the result's table for one fit. A fit that failed has NaN for its numbers."""
    estimates = np.array([fit.coef, fit.standard_error, fit.dropout_coef])
    if fit.failure:
        estimates[:] = np.nan
    coef, standard_error, dropout_coef = estimates
    table = wald_table(regression.terms, coef, standard_error, level)
    return table.assign(dropout_coef=dropout_coef, converged=not fit.failure)


def _over_taus(tables: dict[float, pd.DataFrame]) -> pd.DataFrame:
    """One table with a first column ``tau``, in which the like rows of all these tables lie together."""
    for tau, table in tables.items():
        table.insert(0, "tau", tau)
    return pd.concat(tables.values()).sort_index(kind="stable", ignore_index=True)
