"""A Cox model for each of many columns alone, with false discovery rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from operator import call

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from jaxcg.core.copulas.base import Copula
from jaxcg.inference.results import describe_copula, report
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.inputs import Dataset, FeatureTable, OutcomeTable, as_table, encoded_subjects, training_outcome
from jaxcg.models.cox.estimable import refuse_no_event
from jaxcg.models.cox.mending import too_many_strata
from jaxcg.models.cox.regression import wald_table
from jaxcg.models.cox.results import CoxTable, plot_title, possible_codes, ratio_table_text, subject_counts
from jaxcg.models.cox.screen_fits import Estimates, Problem, Screen
from jaxcg.models.cox.settings import TIES, check_strata
from jaxcg.models.cox.terms import Term, find_columns, refuse_missing, set_strata_apart
from jaxcg.plots.hazard_ratios import draw_hazard_ratios
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_choice, check_copula, check_count, check_probability, check_workers
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map, useful_workers
from jaxcg.runtime.wording import count_of, listing, row_list, warn

_SHOWN = 20  # So many rows fit on a screen, and in a picture.
_DISCOVERY_RATE = 0.05  # The customary one. It decides which columns count as discoveries.
_LEAST_CHECKED = 100  # A check takes several times as long as a fit, so of many columns only the strongest get one.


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
    notes
        Sentences on the columns whose model of drop-out was mended or left unchecked, or None if there are none.
    strata, n_strata, ties
        As in `CoxSensitivityResult`.
    """

    copula: Copula

    def plot(self, ax: Axes | None = None, *, top: int = _SHOWN) -> Axes:
        """Draw the hazard ratios that have the ``top`` smallest p."""
        best = _ranked(self.table).dropna(subset="pvalue").head(check_count("top", top, 1, 60))
        title = plot_title(f"Each column alone ({describe_copula(self.copula)})", self._all_drop_out([self.copula.tau]))
        if len(best) < len(self.table):
            title += f"\nThe {len(best)} smallest p of {len(self.table):,}"
        return draw_hazard_ratios(best, self.level, title, ax, self._codes or ())

    def to_text(self, top: int | None = None) -> str:
        """The counts, and the rows in the order of their p: all, or the first ``top``."""
        table = _ranked(self.table).drop(columns="dropout_coef")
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


def cox_screen(
    X: FeatureTable,
    y: OutcomeTable,
    copula: Copula,
    dropout: ArrayLike | None = None,
    *,
    strata: Sequence[str | int] | None = None,
    ties: str = "efron",
    level: float = 0.95,
    progress: bool = True,
    workers: int | None = None,
) -> CoxScreenResult:
    """Fit `CopulaCox` on each column alone, as for thousands of genes.

    Each column is fitted on the subjects who have a value in it, and the copula is assumed given that one column.
    A coefficient that has no estimate gets NaN and its cause, and a warning counts those. At a tau other than 0, the
    drop-out's model is checked and mended for every discovery, and for at least the 100 columns with the least p.

    Parameters
    ----------
    X, y, dropout, strata, ties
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
    ties = check_choice("ties", ties, TIES)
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
    cohort.require_dropout(copula.tau)
    data = encoded_subjects(table[strata_columns + table.columns[labelled].tolist()], cohort, strata_columns)
    refuse_no_event(data.cohort)
    refuse_missing(data.values[: len(strata_columns)], strata_columns, table)
    data = set_strata_apart(data, range(len(strata_columns)))
    screen = Screen(data.cohort, copula, ties, len(names))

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
    notes = []
    if reason := too_many_strata(screen.risk_sets, copula.tau):
        found = _table([part._replace(problem=np.full(len(part.terms), Problem.SMALL_STRATA)) for part in parts], level)
        warn(f"there are no hazard ratios at tau = {copula.tau:g}: {reason}")
        notes.append(f"There are no hazard ratios: {reason}.")
    else:
        found = _table(parts, level)
        if copula.tau != 0 and cohort.dependent.any():
            parts, notes = _mend_strongest(screen, parts, found, table, data, workers)
            found = _table(parts, level)
        _warn_of_problems(found)
    n_strata = None
    if strata_columns:
        n_strata = len(screen.risk_sets.stratum_starts)
    return CoxScreenResult(
        **subject_counts(data.cohort),
        level=level,
        table=found,
        copula=copula,
        strata=tuple(strata_columns) or None,
        n_strata=n_strata,
        ties=ties,
        notes=tuple(notes) or None,
        _codes=codes,
    )


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """The rows in the order of Wald's statistic, which still differs where p is 0."""
    strength = (table["coef"] / table["standard_error"]).abs().to_numpy()
    return table.iloc[np.argsort(-strength, kind="stable")]


def _mend_strongest(
    screen: Screen, parts: list[Estimates], found: pd.DataFrame, X: pd.DataFrame, labelled: Dataset, workers: int | None
) -> tuple[list[Estimates], list[str]]:
    """Check the drop-out's model for the strongest columns of one term, and fit those that fail again.

    A column of several terms was checked as it was fitted. The results are all the estimates, and the notes on this.
    """
    single = _ranked(found.drop_duplicates("feature", keep=False).dropna(subset="pvalue"))
    strongest = single["feature"].head(max(_LEAST_CHECKED, (single["qvalue"] <= _DISCOVERY_RATE).sum())).tolist()

    def mend(names: list[str]) -> list[Estimates]:
        encoded = [_encoded(name, X, labelled) for name in names]
        fails = screen.need_mending(np.column_stack([column for _, column in encoded]))
        return [screen.fit_whole(X.columns.get_loc(one.name), one, column) for one, column in compress(encoded, fails)]

    batches = [strongest[start : start + screen.batch] for start in range(0, len(strongest), screen.batch)]
    parts = parts + [part for own in thread_map(mend, batches, useful_workers(len(batches), workers)) for part in own]
    notes = []
    if mended := [part.terms[0].feature for part in parts if part.is_mended]:
        notes.append(
            f"The hazards of drop-out were not proportional in {listing(mended)}, so in the model of such a column "
            "each of its levels or ranges has its own baseline of drop-out."
        )
    if unchecked := len(single) - len(strongest):
        notes.append(
            f"The drop-out's model was not checked for the {count_of(unchecked, 'column')} with the largest p."
        )
    return parts, notes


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
    """The screen's table in the order of the columns of X, with false discovery rates among the fitted rows.

    Of a column that was fitted twice, the later fit counts.
    """
    terms = [term for part in parts for term in part.terms]
    position = np.concatenate([part.position for part in parts])
    latest = np.array(list({term: row for row, term in enumerate(terms)}.values()))
    rows = latest[np.argsort(position[latest], kind="stable")]
    problem = np.concatenate([part.problem for part in parts])[rows]
    fitted = problem == Problem.NONE
    coef, standard_error, dropout_coef = np.where(
        fitted, np.concatenate([part.values for part in parts])[rows].T, np.nan
    )
    table = wald_table([terms[row] for row in rows], coef, standard_error, level)
    qvalue = np.full(len(table), np.nan)
    qvalue[fitted] = false_discovery_control(table["pvalue"].to_numpy()[fitted])
    n, events = np.concatenate([part.counts for part in parts])[rows].T
    return table.assign(
        qvalue=qvalue, dropout_coef=dropout_coef, problem=np.where(fitted, np.array(None), problem), n=n, events=events
    )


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
