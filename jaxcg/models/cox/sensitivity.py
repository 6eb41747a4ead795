"""How each hazard ratio depends on the assumed tau."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.results import report
from jaxcg.inference.sensitivity import check_taus
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, training_data
from jaxcg.models.common.notes import ALL_DROP_OUT_BRIEFLY
from jaxcg.models.cox.mending import CheckedFit, checked_fit, describe_groups
from jaxcg.models.cox.proportional_hazards import tests_table
from jaxcg.models.cox.regression import Regression, wald_table
from jaxcg.models.cox.results import CoxTable, possible_codes, ratio_table_text, subject_counts, tests_text
from jaxcg.models.cox.settings import TIES, check_features, check_strata
from jaxcg.plots.hazard_ratios import draw_ratios_over_tau
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_choice, check_probability, check_workers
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
    notes
        Sentences on the taus at which the drop-out's model was mended or no number is given, or None if there are none.
    family, level, ties
        As given.
    strata, n_strata
        The names of the columns that form the strata, and the number of strata. Both are None without strata.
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
    ties: str = "efron",
    level: float = 0.95,
    progress: bool = True,
    workers: int | None = None,
) -> CoxSensitivityResult:
    """Fit `CopulaCox` at each of several assumed taus.

    A tau at which the fit fails gets a warning and NaN. If all do, the cause is raised as a ValueError.
    Each fit checks and mends its own model of drop-out. The warnings of `CopulaCox.fit` are given once for all taus.

    Parameters
    ----------
    X, y, dropout, dropout_features, strata, ties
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
    ties = check_choice("ties", ties, TIES)
    data, _ = training_data(X, y, dropout, labels=strata or ())
    data.cohort.require_dropout(*(copula.tau for copula in copulas))
    regression = Regression(data, X, check_features(dropout_features), strata, ties)

    fits: dict[float, CheckedFit] = {}
    with progress_bar(len(copulas), "Fitting", progress) as advance:
        for checked in thread_map(partial(checked_fit, regression), copulas, workers):
            fits[checked.fit.copula.tau] = checked
            advance()

    failures = {tau: checked.fit.failure for tau, checked in fits.items() if checked.fit.failure}
    converged = {tau: checked for tau, checked in fits.items() if tau not in failures}
    if failures:
        failure = next(iter(failures.values()))
        if not converged:
            raise ValueError(failure)
        warn(f"there is no fit at tau = {listing(list(failures))}: {failure}")
    missing = np.any([checked.fit.missing for checked in converged.values()], axis=0)
    if missing.any():
        warn(regression.design.describe_missing(missing))
    notes = _mending_notes(converged)
    withheld = {tau: checked.withheld for tau, checked in converged.items() if checked.withheld}
    if withheld:
        # A reason is long, so only that of the tau nearest to 0 is given.
        refusal = f"are no hazard ratios at tau = {listing(list(withheld))}: {withheld[min(withheld, key=abs)]}"
        warn(f"there {refusal}")
        notes.append(f"There {refusal}.")

    n_strata = None
    if regression.strata_columns:
        n_strata = len(regression.strata_values)
    return CoxSensitivityResult(
        **subject_counts(data.cohort),
        level=level,
        table=_over_taus({tau: _ratio_table(regression, checked, level) for tau, checked in fits.items()}),
        proportional_hazards=_over_taus({tau: tests_table(checked.tests) for tau, checked in converged.items()}),
        family=copulas[0].family,
        strata=regression.strata_columns or None,
        n_strata=n_strata,
        ties=ties,
        notes=tuple(notes) or None,
        _codes=possible_codes([term.feature for term in regression.terms], regression.design.matrix),
    )


def _mending_notes(fits: dict[float, CheckedFit]) -> list[str]:
    """A sentence for each way in which the drop-out's model was mended, with its taus."""
    taus: dict[str, list[float]] = {}
    for tau, checked in fits.items():
        if checked.dropout_groups and not checked.withheld:
            taus.setdefault(describe_groups(checked.dropout_groups), []).append(tau)
    return [f"At tau = {listing(own)}, the {description}" for description, own in taus.items()]


def _ratio_table(regression: Regression, checked: CheckedFit, level: float) -> pd.DataFrame:
    """The rows of the result's table for one fit."""
    coef, standard_error, dropout_coef = checked.estimates
    table = wald_table(regression.terms, coef, standard_error, level)
    return table.assign(dropout_coef=dropout_coef, converged=not checked.fit.failure)


def _over_taus(tables: dict[float, pd.DataFrame]) -> pd.DataFrame:
    """One table with a first column ``tau``, in which the like rows of all these tables lie together."""
    for tau, table in tables.items():
        table.insert(0, "tau", tau)
    return pd.concat(tables.values()).sort_index(kind="stable", ignore_index=True)
