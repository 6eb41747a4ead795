"""A Cox model for each of many columns alone, with false discovery rates."""

import warnings
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.schedule import MATRIX_CELLS, over_batch, padded_length, resolve
from jaxcg.core.regression.fit import BLOCK_ROWS, CoxSubjects, maximise
from jaxcg.inference.results import describe_copula, report
from jaxcg.models.common.inputs import Dataset, FeatureTable, OutcomeTable, as_table, training_data
from jaxcg.models.cox.regression import Regression, for_kernel, padded_subjects, wald_table
from jaxcg.models.cox.results import CoxTable, ratio_table_text, subject_counts
from jaxcg.models.cox.terms import Term, informative_rows, refuse_missing, separating, terms_of, without_unused_levels
from jaxcg.plots.hazard_ratios import draw_hazard_ratios
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.cohort import Cohort, pad
from jaxcg.runtime.checks.values import check_copula, check_count, check_probability, check_workers
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map, useful_workers
from jaxcg.runtime.wording import count_of, listing

_CELLS = 2**14  # subjects times columns in one call on a CPU, which then takes some hundredths of a second
_SHOWN = 20


class _Problem:
    NONE = ""
    CONSTANT = "constant"
    SEPARATES = "separates the events"
    UNSETTLED = "did not converge"
    TOO_WIDE = "more levels than events"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxScreenResult(CoxTable):
    """The result of `cox_screen`.

    Attributes
    ----------
    table
        A row for each coefficient, in the order of the columns: those of `CopulaCox.summary`, then ``qvalue``,
        ``dropout_coef`` and ``problem``. ``qvalue`` is Benjamini and Hochberg's false discovery rate among the rows
        that have a fit. In the others the numbers are NaN, and ``problem`` says why.
    copula, level
        As given.
    n, events, dropouts, administrative
        The subjects' counts. The last two are None unless ``dropout`` was given.
    """

    copula: Copula

    def plot(self, ax: Axes | None = None, *, top: int = _SHOWN) -> Axes:
        """Draw the hazard ratios that have the ``top`` smallest p."""
        best = self._ranked().dropna(subset="pvalue").head(check_count("top", top, 1, 60))
        title = f"Each column alone ({describe_copula(self.copula)})"
        part = f"\nThe {len(best)} smallest p of {len(self.table):,}" * (len(best) < len(self.table))
        return draw_hazard_ratios(best, self.level, title + part, ax)

    def to_text(self, top: int | None = None) -> str:
        """The counts, and the rows in the order of their p: all, or the first ``top``."""
        table = self._ranked().drop(columns="dropout_coef")
        failed = int(table["problem"].notna().sum())
        lines = [
            self._subjects_line(),
            ("coefficients", f"{len(table):,}" + f", of which {failed:,} without a fit" * bool(failed)),
            ("discoveries", f"{(table['qvalue'] <= 0.05).sum():,} at a false discovery rate of 0.05"),
            ("limits", f"{100 * self.level:g}%, of the hazard ratio"),
        ]
        shown = table if top is None else table.head(check_count("top", top))
        problems = shown.pop("problem")
        rows = ratio_table_text(shown.assign(problem=problems.fillna("")) if problems.notna().any() else shown)
        more = f"\n... and {count_of(len(table) - len(shown), 'more row')}" * (len(shown) < len(table))
        return (
            report(f"A Cox model for each column alone ({describe_copula(self.copula)})", lines) + f"\n\n{rows}{more}"
        )

    def __repr__(self) -> str:
        return self.to_text(_SHOWN)

    def _ranked(self) -> pd.DataFrame:
        """By Wald's statistic, which still differs where p is 0."""
        strength = (self.table["coef"] / self.table["standard_error"]).abs().to_numpy()
        return self.table.iloc[np.argsort(-strength, kind="stable")]


class _Estimates(NamedTuple):
    """Some terms' results."""

    position: np.ndarray
    """Of each one's column in X."""
    terms: list[Term]
    values: np.ndarray
    """A row for each: the coefficient, its standard error and the drop-out's coefficient."""
    problem: np.ndarray


@tuned_jit
def _fit_columns(columns: Array, subjects: CoxSubjects, copula: Copula) -> tuple[Array, Array, Array]:
    def fit(column: Array) -> tuple[Array, Array, Array]:
        found = maximise(subjects._replace(x=column[:, None]), jnp.ones((2, 1), bool), copula)
        dropout_coef = jnp.where(found.determined[1], found.coef[1], jnp.nan)
        return (
            jnp.concatenate([found.coef[0], found.standard_error, dropout_coef]),
            found.settled,
            found.determined[0, 0],
        )

    return over_batch(fit, columns, "auto")


class _Screen:
    """The subjects, who are sorted once for all columns."""

    def __init__(self, cohort: Cohort, copula: Copula) -> None:
        n = len(cohort.time)
        # Every row costs here, so the padding is closer than for one fit.
        self.rows = n + -n % 64 if n <= BLOCK_ROWS else padded_length(n, "stream")
        self.batch = max(1, (_CELLS if resolve("auto") == "stream" else MATRIX_CELLS) // self.rows)
        self.order = cohort.order()
        self.cohort = cohort.take(self.order)
        self.informative = informative_rows(self.cohort)
        self.subjects = padded_subjects(self.cohort, np.empty((n, 0)), self.rows)
        self.copula = copula

    def fit_columns(self, position: np.ndarray, terms: list[Term], columns: np.ndarray) -> _Estimates:
        """For a (subjects, terms) matrix of at most a batch."""
        columns = columns[self.order]
        found = _fit_columns(pad(pad(columns, self.rows).T, self.batch), self.subjects, for_kernel(self.copula))
        values, settled, determined = (part[: len(terms)] for part in jax.device_get(found))
        causes = {
            _Problem.CONSTANT: (columns[self.informative] == columns[-1]).all(axis=0),
            _Problem.SEPARATES: separating(columns, self.cohort) | (settled & ~determined),
            _Problem.UNSETTLED: ~settled,
        }
        return _Estimates(position, terms, values, np.select(list(causes.values()), list(causes), _Problem.NONE))

    def fit_labels(self, position: int, data: Dataset) -> _Estimates:
        """For one column that is not of a numeric type, whose categories are fitted together."""
        terms = terms_of(data.covariates) or [Term(data.covariates[0].name)]
        positions = np.full(len(terms), position)
        if len(terms) == 1:
            return self.fit_columns(positions, terms, data.values.T)
        try:
            regression = Regression(data, data.values.T)
        except ValueError:  # the categories of one column can be refused for no other causes than these
            problem = _Problem.TOO_WIDE if len(terms) > data.cohort.event.sum() else _Problem.SEPARATES
            return _Estimates(positions, terms, np.zeros((len(terms), 3)), np.full(len(terms), problem))
        found = regression.fit(self.copula)
        values = np.column_stack([found.coef[0], found.standard_error, regression.dropout_coef(found)])
        problem = _Problem.NONE if found.determined[0].all() else _Problem.SEPARATES
        problem = problem if found.settled else _Problem.UNSETTLED
        return _Estimates(positions, terms, values, np.full(len(terms), problem))


def cox_screen(
    X: FeatureTable,
    y: OutcomeTable,
    copula: Copula,
    dropout: ArrayLike | None = None,
    *,
    level: float = 0.95,
    progress: bool = True,
    workers: int | None = None,
) -> CoxScreenResult:
    """Fit `CopulaCox` on each column alone, as for thousands of genes.

    The copula is then assumed given that one column. A column that has no fit gets NaN and its cause, and a warning
    counts those.

    Parameters
    ----------
    X, y, dropout
        As in `CopulaCox`.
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
    # Numbers skip the checks that are made column by column, which would take longer than the fits.
    numeric = np.array([dtype.kind in "biuf" for dtype in table.dtypes])
    labelled = np.flatnonzero(~numeric)
    placeholder = pd.DataFrame({"": 0}, X.index) if isinstance(X, pd.DataFrame) else np.zeros((len(table), 1))
    data, _ = training_data(table.iloc[:, labelled] if len(labelled) else placeholder, y, dropout)
    refuse_missing(data.values, [covariate.name for covariate in data.covariates], table)
    screen = _Screen(data.cohort, copula)

    def numbers(positions: np.ndarray) -> np.ndarray:
        return table.iloc[:, positions].to_numpy(np.float64, na_value=np.nan)

    def fit_numbers(positions: np.ndarray) -> _Estimates:
        return screen.fit_columns(positions, list(map(Term, table.columns[positions])), numbers(positions))

    batches = [part for part in np.split(np.flatnonzero(numeric), range(0, numeric.sum(), screen.batch)) if len(part)]
    gaps = [j for positions in batches for j in positions[~np.isfinite(numbers(positions)).all(axis=0)]]
    refuse_missing(numbers(np.array(gaps, int)).T, table.columns[gaps].tolist(), table)
    tasks = [partial(fit_numbers, positions) for positions in batches]
    for j, position in enumerate(labelled.tolist()):
        column = Dataset(data.covariates[j : j + 1], data.values[j : j + 1], data.cohort)
        tasks.append(partial(screen.fit_labels, position, without_unused_levels(column)))
    parts = []
    with progress_bar(len(tasks), "Fitting", progress) as advance:
        for part in thread_map(call, tasks, useful_workers(len(tasks), workers)):
            parts.append(part)
            advance()
    found = _table(parts, level)
    _warn_of_problems(found)
    return CoxScreenResult(**subject_counts(data.cohort), level=level, table=found, copula=copula)


def _table(parts: list[_Estimates], level: float) -> pd.DataFrame:
    problem = np.concatenate([part.problem for part in parts])
    fitted = problem == _Problem.NONE
    coef, standard_error, dropout_coef = np.where(fitted, np.concatenate([part.values for part in parts]).T, np.nan)
    table = wald_table([term for part in parts for term in part.terms], coef, standard_error, level)
    qvalue = np.full(len(table), np.nan)
    qvalue[fitted] = false_discovery_control(table["pvalue"].to_numpy()[fitted])
    table = table.assign(qvalue=qvalue, dropout_coef=dropout_coef, problem=np.where(fitted, np.array(None), problem))
    order = np.argsort(np.concatenate([part.position for part in parts]), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _warn_of_problems(table: pd.DataFrame) -> None:
    failed = table.dropna(subset="problem").drop_duplicates("feature")
    if len(failed):
        causes = "; ".join(
            f"{cause}: {listing(rows['feature'].tolist(), 5)}" for cause, rows in failed.groupby("problem")
        )
        warnings.warn(
            f"there is no fit for {count_of(failed, 'column')} of {table['feature'].nunique():,} ({causes}). "
            "The false discovery rates are among the others",
            stacklevel=3,
        )
