"""A Cox model for each of many columns alone, with false discovery rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import call

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from jaxcg.core.copulas.base import Copula
from jaxcg.inference.results import describe_copula, report
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.inputs import Dataset, FeatureTable, OutcomeTable, as_table, encoded_subjects, training_outcome
from jaxcg.models.cox.cautions import warn_of_dropout_trend, warn_of_small_strata, warn_of_ties
from jaxcg.models.cox.estimable import refuse_no_event
from jaxcg.models.cox.regression import wald_table
from jaxcg.models.cox.results import CoxTable, plot_title, possible_codes, ratio_table_text, subject_counts
from jaxcg.models.cox.screen_fits import Estimates, Problem, Screen
from jaxcg.models.cox.settings import check_strata
from jaxcg.models.cox.terms import Term, find_columns, refuse_missing, set_strata_apart
from jaxcg.plots.hazard_ratios import draw_hazard_ratios
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_copula, check_count, check_probability, check_workers
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import in_float64, thread_map, useful_workers
from jaxcg.runtime.wording import count_of, listing, row_list, warn

_SHOWN = 20  # So many rows fit on a screen, and in a picture.
_DISCOVERY_RATE = 0.05  # The customary one. It decides only the count that is printed.


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxScreenResult(CoxTable):
    """The result of `cox_screen`.

    Attributes
    ----------
    table
        A row for each coefficient, in the order of the columns. It has the columns of `CopulaCox.summary`, and then
        ``qvalue``, ``dropout_coef``, ``problem``, ``n`` and ``events``. ``qvalue`` is Benjamini and Hochberg's false
        discovery rate among the rows that have an estimate. In the others the numbers are NaN, and ``problem`` says
        why. ``n`` and ``events`` count the subjects who have a value in the row's column.
    copula, level
        As given.
    n, events, dropouts, administrative
        The counts of all subjects. The last two are None unless ``dropout`` was given.
    strata, n_strata, ties
        As in `CoxSensitivityResult`.
    """

    copula: Copula

    def plot(self, ax: Axes | None = None, *, top: int = _SHOWN) -> Axes:
        """Draw the hazard ratios that have the ``top`` smallest p."""
        best = self._ranked().dropna(subset="pvalue").head(check_count("top", top, 1, 60))
        title = plot_title(f"Each column alone ({describe_copula(self.copula)})", self._all_drop_out([self.copula.tau]))
        if len(best) < len(self.table):
            title += f"\nThe {len(best)} smallest p of {len(self.table):,}"
        return draw_hazard_ratios(best, self.level, title, ax, self._codes or ())

    def to_text(self, top: int | None = None) -> str:
        """The counts, and the rows in the order of their p: all, or the first ``top``."""
        table = self._ranked().drop(columns="dropout_coef")
        notes = self._notes([self.copula.tau])
        if "n" in table and (table["n"] < self.n).any():
            notes.insert(0, "Each column is fitted on the n subjects who have a value in it.")
        else:
            table = table.drop(columns=["n", "events"], errors="ignore")

        coefficients = f"{len(table):,}"
        n_failed = int(table["problem"].notna().sum())
        if n_failed:
            coefficients += f", of which {n_failed:,} without a fit"
        n_discoveries = (table["qvalue"] <= _DISCOVERY_RATE).sum()
        lines = [
            *self._subject_lines(),
            ("coefficients", coefficients),
            ("discoveries", f"{n_discoveries:,} at a false discovery rate of {_DISCOVERY_RATE}"),
            ("limits", f"{100 * self.level:g}%, of the hazard ratio"),
        ]

        shown = table
        if top is not None:
            shown = table.head(check_count("top", top))
        problems = shown.pop("problem")
        if problems.notna().any():
            shown = shown.assign(problem=problems.fillna(""))
        if len(shown) < len(table):
            notes.insert(0, f"... and {count_of(len(table) - len(shown), 'more row')}")
        header = report(f"A Cox model for each column alone ({describe_copula(self.copula)})", lines)
        return "\n".join([header, "", ratio_table_text(shown), *notes])

    def __repr__(self) -> str:
        return self.to_text(_SHOWN)

    def _ranked(self) -> pd.DataFrame:
        """The rows in the order of Wald's statistic, which still differs where p is 0."""
        strength = (self.table["coef"] / self.table["standard_error"]).abs().to_numpy()
        return self.table.iloc[np.argsort(-strength, kind="stable")]


def cox_screen(
    X: FeatureTable,
    y: OutcomeTable,
    copula: Copula,
    dropout: ArrayLike | None = None,
    *,
    strata: Sequence[str | int] | None = None,
    level: float = 0.95,
    progress: bool = True,
    workers: int | None = None,
) -> CoxScreenResult:
    """Fit `CopulaCox` on each column alone, as for thousands of genes.

    Each column is fitted on the subjects who have a value in it, and the copula is assumed given that one column.
    A coefficient that has no estimate gets NaN and its cause, and a warning counts those. The drop-out's proportional
    hazards are checked only for the 20 columns with the least p. For all tests, fit `CopulaCox` on what is found.

    Parameters
    ----------
    X, y, dropout, strata
        As in `CopulaCox`, but values of ``X`` may be missing, except in the columns of the strata.
    copula
        The assumed dependence, such as ``Clayton(tau=0.5)``.
    level, progress, workers
        As in `cox_sensitivity`.

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc()
    >>> X, y = pbc[["age", "sex", "bili"]], pbc[["time"]].assign(event=pbc.status == 2)
    >>> table = jaxcg.cox_screen(X, y, jaxcg.Clayton(tau=0.5), dropout=pbc.status == 1).table
    >>> table.feature[table.qvalue < 0.01].tolist()
    ['age', 'bili']
    """
    copula = check_copula(copula)
    level = check_probability("level", level)
    workers = check_workers(workers)
    table, _ = as_table(X)
    table = table.infer_objects()
    names = table.columns.tolist()
    strata_columns = find_columns(check_strata(strata) or (), names, "strata", "the columns of X")
    if len(strata_columns) == len(names):
        raise ValueError("every column of X forms the strata, so none is left to have a hazard ratio")

    # Numbers skip the checks that are made column by column, which would take longer than the fits.
    is_screened = ~table.columns.isin(strata_columns)
    is_numeric = np.array([dtype.kind in "biuf" for dtype in table.dtypes])
    labelled = np.flatnonzero(is_screened & ~is_numeric)
    cohort = training_outcome(X, y, dropout, len(table))
    data = encoded_subjects(table[strata_columns + table.columns[labelled].tolist()], cohort, strata_columns)
    refuse_no_event(data.cohort)
    refuse_missing(data.values[: len(strata_columns)], strata_columns, table)
    data = set_strata_apart(data, range(len(strata_columns)))
    screen = Screen(data.cohort, copula, len(names))

    def numbers(positions: np.ndarray) -> np.ndarray:
        return table.iloc[:, positions].to_numpy(np.float64, na_value=np.nan)

    def fit_numbers(positions: np.ndarray) -> Estimates:
        return screen.fit_columns(positions, list(map(Term, table.columns[positions])), numbers(positions))

    tasks: list[Callable[[], Estimates]] = []
    codes: dict[str, list[float]] = {}
    numeric = np.flatnonzero(is_screened & is_numeric)
    for start in range(0, len(numeric), screen.batch):
        positions = numeric[start : start + screen.batch]
        columns = numbers(positions)
        batch_names = [names[j] for j in positions]
        _refuse_infinite(columns, batch_names, table.index)
        codes |= possible_codes(batch_names, columns)
        tasks.append(partial(fit_numbers, positions))
    for j, position in enumerate(labelled.tolist()):
        tasks.append(partial(screen.fit_labels, position, data.covariates[j], data.values[j]))

    parts = []
    with progress_bar(len(tasks), "Fitting", progress) as advance:
        for part in thread_map(call, tasks, useful_workers(len(tasks), workers)):
            parts.append(part)
            advance()
    found = _table(parts, level)
    _warn_of_problems(found)
    warn_of_ties(screen.risk_sets, (found["coef"] / found["standard_error"]).to_numpy())
    warn_of_small_strata(screen.risk_sets, [copula.tau])
    n_strata = None
    if strata_columns:
        n_strata = len(screen.risk_sets.stratum_starts)
    result = CoxScreenResult(
        **subject_counts(data.cohort),
        level=level,
        table=found,
        copula=copula,
        strata=tuple(strata_columns) or None,
        n_strata=n_strata,
        _codes=codes,
    )

    if copula.tau != 0 and cohort.dependent.any():
        # Checking every column would take several times as long as the fits, so only those that are printed are.
        strongest = result._ranked().dropna(subset="pvalue")["feature"].drop_duplicates().head(_SHOWN)
        with in_float64():
            checks = screen.check([_encoded(name, table, data) for name in strongest])
        warn_of_dropout_trend(screen.risk_sets, [(copula.tau, tests) for tests in checks], among=len(checks))
    return result


def _encoded(name: str, table: pd.DataFrame, labelled: Dataset) -> tuple[Covariate, np.ndarray]:
    """A column of the table with its values, which are in `labelled` unless they are plain numbers."""
    for covariate, column in zip(labelled.covariates, labelled.values, strict=True):
        if covariate.name == name:
            return covariate, column
    return Covariate(name, "numeric"), table[name].to_numpy(np.float64, na_value=np.nan)


def _refuse_infinite(columns: np.ndarray, names: Sequence[str], rows: pd.Index) -> None:
    infinite = np.isinf(columns)
    if infinite.any():
        j = infinite.any(axis=0).argmax()
        raise ValueError(
            f"column {names[j]!r} is not finite in {row_list(rows[infinite[:, j]].tolist())}. "
            "Correct those values, or make them missing"
        )


def _table(parts: list[Estimates], level: float) -> pd.DataFrame:
    """The screen's table in the order of the columns of X, with false discovery rates among the fitted rows."""
    problem = np.concatenate([part.problem for part in parts])
    fitted = problem == Problem.NONE
    coef, standard_error, dropout_coef = np.where(fitted, np.concatenate([part.values for part in parts]).T, np.nan)
    table = wald_table([term for part in parts for term in part.terms], coef, standard_error, level)
    qvalue = np.full(len(table), np.nan)
    qvalue[fitted] = false_discovery_control(table["pvalue"].to_numpy()[fitted])
    n, events = np.concatenate([part.counts for part in parts]).T
    table = table.assign(
        qvalue=qvalue, dropout_coef=dropout_coef, problem=np.where(fitted, np.array(None), problem), n=n, events=events
    )
    order = np.argsort(np.concatenate([part.position for part in parts]), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _warn_of_problems(table: pd.DataFrame) -> None:
    """Name the columns that have no fit at all, and the single categories that have no estimate."""
    failed = table.dropna(subset="problem")
    is_partial = failed["feature"].isin(table.loc[table["problem"].isna(), "feature"])
    columns = failed[~is_partial].drop_duplicates("feature")
    faults = []
    if len(columns):
        causes = [f"{cause}: {listing(rows['feature'].tolist(), 5)}" for cause, rows in columns.groupby("problem")]
        faults.append(
            f"no fit for {count_of(columns, 'column')} of {table['feature'].nunique():,} ({'; '.join(causes)})"
        )
    for cause, rows in failed[is_partial].groupby("problem"):
        terms = list(map(Term, rows["feature"], rows["category"]))
        faults.append(f"no estimate for {listing(terms, 5)} ({cause})")
    if faults:
        warn(f"there is {', and '.join(faults)}. The false discovery rates are among the others")
