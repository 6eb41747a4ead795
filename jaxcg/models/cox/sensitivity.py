"""How each hazard ratio depends on the assumed tau."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.results import report
from jaxcg.inference.sensitivity import check_taus
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, training_data
from jaxcg.models.cox.regression import Regression, wald_table
from jaxcg.models.cox.results import CoxTable, ratio_table_text, subject_counts
from jaxcg.models.cox.settings import check_features
from jaxcg.plots.hazard_ratios import draw_ratios_over_tau
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_probability, check_workers
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map, useful_workers
from jaxcg.runtime.wording import listing


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxSensitivityResult(CoxTable):
    """The result of `cox_sensitivity`.

    Attributes
    ----------
    table
        A row for each coefficient and tau, the taus ascending within a coefficient: ``tau``, the columns of
        `CopulaCox.summary`, ``dropout_coef`` and ``converged``. Where a fit has not converged its numbers are NaN.
    family, level
        As given.
    n, events, dropouts, administrative
        The subjects' counts. The last two are None unless ``dropout`` was given.
    """

    family: str

    def plot(self, axes: Sequence[Axes] | None = None, *, features: Sequence[str] | None = None) -> list[Axes]:
        """Draw each hazard ratio against tau, in a panel of its own: the first 24, or those of ``features``."""
        table = self.table
        if features is not None:
            names = [features] if isinstance(features, str) else list(features)
            known = table["feature"].unique().tolist()
            if not names or not set(names) <= set(known):
                raise ValueError(f"features must be some of {listing(known)}; got {names}")
            table = table[table["feature"].isin(names)]
        return draw_ratios_over_tau(table, self.level, self.family, axes)

    def __repr__(self) -> str:
        title = f"Sensitivity of a Cox model to tau ({self.family.capitalize()} copula)"
        lines = [self._subjects_line(), ("limits", f"{100 * self.level:g}%, of the hazard ratio")]
        if failed := self.table.loc[~self.table["converged"], "tau"].unique().tolist():
            lines.append(("no fit", f"at tau = {listing(failed)}"))
        return report(title, lines) + "\n\n" + ratio_table_text(self.table.drop(columns=["dropout_coef", "converged"]))


def cox_sensitivity(
    X: FeatureTable,
    y: OutcomeTable,
    taus: ArrayLike,
    family: str = "clayton",
    dropout: ArrayLike | None = None,
    *,
    dropout_features: Sequence[str | int] | None = None,
    level: float = 0.95,
    progress: bool = True,
    workers: int | None = None,
) -> CoxSensitivityResult:
    """Fit `CopulaCox` at each of several assumed taus.

    A tau at which the fit fails gets a warning and NaN. If all do, the cause is raised as a ValueError.

    Parameters
    ----------
    X, y, dropout, dropout_features
        As in `CopulaCox`.
    taus
        Distinct values of Kendall's tau.
    family
        A copula family's name.
    level
        Of the intervals.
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
    data, _ = training_data(X, y, dropout)
    regression = Regression(data, X, check_features(dropout_features))
    fits = []
    with progress_bar(len(copulas), "Fitting", progress) as advance:
        for found in thread_map(regression.fit, copulas, workers):
            fits.append(found)
            advance()

    failures = {copula.tau: regression.failure(found, copula) for copula, found in zip(copulas, fits, strict=True)}
    if failed := {tau: cause for tau, cause in failures.items() if cause}:
        first_cause = next(iter(failed.values()))
        if len(failed) == len(copulas):
            raise ValueError(first_cause)
        warnings.warn(f"there is no fit at tau = {listing(list(failed))}: {first_cause}", stacklevel=2)
    converged = [found for found, cause in zip(fits, failures.values(), strict=True) if not cause]
    regression.warn_of_dropouts(converged, copulas)

    tables = []
    for tau, found in zip(failures, fits, strict=True):
        estimates = np.array([found.coef[0], found.standard_error, regression.dropout_coef(found)])
        coef, standard_error, dropout_coef = np.where(tau in failed, np.nan, estimates)
        table = wald_table(regression.terms, coef, standard_error, level)
        table.insert(0, "tau", tau)
        tables.append(table.assign(dropout_coef=dropout_coef, converged=tau not in failed))
    by_term = pd.concat(tables).sort_index(kind="stable", ignore_index=True)
    return CoxSensitivityResult(**subject_counts(data.cohort), level=level, table=by_term, family=copulas[0].family)
