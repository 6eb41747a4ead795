"""From encoded covariates to a regression's columns, and why some of those can have no coefficient."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.inputs import Dataset, FeatureTable
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import count_of, listing, quoted, row_list

_COLLINEAR = 1e-10  # the share of a column's variance that those before it must leave unexplained


class Term(NamedTuple):
    """What a coefficient belongs to: a column of numbers, or one category of a column against its reference."""

    feature: str
    category: str | None = None
    reference: str | None = None

    def __str__(self) -> str:
        return quoted(self.feature) + ("" if self.category is None else f" = {quoted(self.category)}")


def named(terms: Sequence[Term], flags: Iterable[bool]) -> str:
    """The flagged terms, for a message."""
    names = [str(term) for term, flag in zip(terms, flags, strict=True) if flag]
    return ", ".join(names[:12]) + f" and {len(names) - 12:,} more" * (len(names) > 12)


def terms_of(covariates: Sequence[Covariate]) -> list[Term]:
    """A column's first level is its reference."""
    terms = []
    for covariate in covariates:
        against = [Term(covariate.name, level, covariate.levels[0]) for level in covariate.levels[1:]]
        terms += against if covariate.levels else [Term(covariate.name)]
    return terms


def model_matrix(covariates: Sequence[Covariate], values: np.ndarray) -> np.ndarray:
    """A (subjects, terms) matrix from the (covariates, subjects) one."""
    columns = [
        column == np.arange(1, len(covariate.levels))[:, None] if covariate.levels else column
        for covariate, column in zip(covariates, values, strict=True)
    ]
    return np.vstack(columns, dtype=np.float64).T


def without_unused_levels(data: Dataset) -> Dataset:
    """An ordered column keeps levels that no subject has, and those can have no coefficient."""
    covariates = list(data.covariates)
    values = data.values.copy()
    for j, covariate in enumerate(covariates):
        if covariate.levels:
            used, values[j] = np.unique(values[j].astype(int), return_inverse=True)
            covariates[j] = Covariate(covariate.name, covariate.kind, tuple(covariate.levels[code] for code in used))
    return Dataset(tuple(covariates), values, data.cohort)


def refuse_missing(values: np.ndarray, names: Sequence[str], X: FeatureTable) -> None:
    """For a (columns, subjects) matrix, whose rows `X` names."""
    wrong = ~np.isfinite(values)
    if not wrong.any():
        return
    first, *others = np.flatnonzero(wrong.any(axis=1)).tolist()
    rows = X.index[wrong[first]] if isinstance(X, pd.DataFrame) else np.flatnonzero(wrong[first])
    fault = "is missing" if np.isnan(values[first, wrong[first]]).all() else "is not finite"
    more = f", and there are gaps in {listing([names[j] for j in others])} too" * bool(others)
    raise ValueError(
        f"column {names[first]!r} {fault} in {row_list(rows.tolist())}{more}. "
        "A Cox model needs every value: fill them in, or leave out those rows or columns"
    )


def informative_rows(cohort: Cohort) -> np.ndarray:
    """Those who left before the first event say nothing about its coefficients."""
    if not cohort.event.any():
        raise ValueError("no subject has the event, so there is no hazard ratio to estimate")
    return cohort.time >= cohort.time[cohort.event].min()


def separating(matrix: np.ndarray, cohort: Cohort) -> np.ndarray:
    """The columns in which each event has the largest value of those at risk, or each the least. Rows are sorted."""
    risk_set = np.searchsorted(cohort.time, cohort.time[cohort.event])
    ends = (extreme.accumulate(matrix[::-1])[::-1][risk_set] for extreme in (np.maximum, np.minimum))
    highest, lowest = ((end == matrix[cohort.event]).all(axis=0) for end in ends)
    return highest | lowest


def estimable_matrix(data: Dataset) -> np.ndarray:
    """The `model_matrix`, unless a column is constant or collinear, or there are too many."""
    rows = informative_rows(data.cohort)
    terms = terms_of(data.covariates)
    if len(terms) > (events := int(data.cohort.event.sum())):
        widest = max(data.covariates, key=lambda covariate: len(covariate.levels))
        raise ValueError(
            f"there are more coefficients than events: {len(terms):,} for {count_of(events, 'event')}"
            + f", and column {widest.name!r} alone has {len(widest.levels):,} levels" * (len(widest.levels) > 10)
            + ". Use fewer columns, or fit each alone with cox_screen"
        )
    matrix = model_matrix(data.covariates, data.values)
    for where, chosen in (("", slice(None)), (" among those still at risk at the first event", rows))[: 2 - rows.all()]:
        if constant := [
            covariate.name
            for covariate, column in zip(data.covariates, data.values[:, chosen], strict=True)
            if (column == column[0]).all()
        ]:
            subject = f"column {listing(constant)} is" if len(constant) == 1 else f"columns {listing(constant)} are"
            raise ValueError(f"{subject} constant{where}; leave out what does not vary")
        _refuse_collinear(matrix[chosen], terms, where)
    return matrix


def _refuse_collinear(matrix: np.ndarray, terms: Sequence[Term], where: str) -> None:
    centered = matrix - matrix[0]
    if (empty := ~centered.any(axis=0)).any():
        raise ValueError(f"nobody has {named(terms, empty)}{where}; merge that category with another")
    centered /= np.abs(centered).max(axis=0)
    correlation = np.atleast_2d(np.corrcoef(centered, rowvar=False))
    rest = correlation.copy()
    for j, term in enumerate(terms):
        if rest[j, j] < _COLLINEAR:
            weights = np.abs(np.linalg.solve(correlation[:j, :j], correlation[:j, j]))
            raise ValueError(
                f"column {term} is collinear with {named(terms[:j], weights > 1e-4 * weights.max())}{where}, "
                "so their effects cannot be told apart; leave one of them out"
            )
        rest[j + 1 :, j + 1 :] -= np.outer(rest[j, j + 1 :], rest[j, j + 1 :] / rest[j, j])
