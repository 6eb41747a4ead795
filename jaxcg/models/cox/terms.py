"""Dividing the encoded columns of X into a regression's terms, which have coefficients, and its strata."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.inputs import Dataset, FeatureTable
from jaxcg.runtime.wording import listing, quoted, row_list

_MOST_NAMED = 12  # A message with more names than this is no longer read.


class Term(NamedTuple):
    """What a coefficient belongs to: a column of numbers, or one category of a column against its reference."""

    feature: str
    category: str | None = None
    reference: str | None = None

    def __str__(self) -> str:
        if self.category is None:
            return quoted(self.feature)
        return f"{quoted(self.feature)} = {quoted(self.category)}"


def named(terms: Sequence[Term], flags: Iterable[bool]) -> str:
    """The flagged terms, for a message."""
    names = [str(term) for term, flag in zip(terms, flags, strict=True) if flag]
    text = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        text += f" and {len(names) - _MOST_NAMED:,} more"
    return text


def terms_of(covariates: Sequence[Covariate]) -> list[Term]:
    """A term for each column of numbers, and for each level of a column but its first, which is the reference."""
    terms = []
    for covariate in covariates:
        if covariate.levels:
            terms += [Term(covariate.name, level, covariate.levels[0]) for level in covariate.levels[1:]]
        else:
            terms.append(Term(covariate.name))
    return terms


def model_matrix(
    covariates: Sequence[Covariate], values: Float[np.ndarray, "covariates n"]
) -> Float[np.ndarray, "n terms"]:
    """The value of each term for each subject: a number as it is, and a category as 1 or 0."""
    columns = []
    for covariate, column in zip(covariates, values, strict=True):
        if covariate.levels:
            columns.append(column == np.arange(1, len(covariate.levels))[:, None])
        else:
            columns.append(column)
    return np.vstack(columns, dtype=np.float64).T


def without_unused_levels(data: Dataset) -> Dataset:
    """The subjects without the levels that none of them has, as an ordered column may. Those have no coefficient."""
    covariates = list(data.covariates)
    values = data.values.copy()
    for j, covariate in enumerate(covariates):
        if covariate.levels:
            used, values[j] = np.unique(values[j].astype(int), return_inverse=True)
            covariates[j] = Covariate(covariate.name, covariate.kind, tuple(covariate.levels[code] for code in used))
    return Dataset(tuple(covariates), values, data.cohort)


def refuse_missing(values: Float[np.ndarray, "columns n"], names: Sequence[str], X: FeatureTable) -> None:
    """Raise an error for the first column that is missing or infinite somewhere. `X` names the rows."""
    wrong = ~np.isfinite(values)
    if not wrong.any():
        return
    first, *others = np.flatnonzero(wrong.any(axis=1)).tolist()
    if isinstance(X, pd.DataFrame):
        rows = X.index[wrong[first]].tolist()
    else:
        rows = np.flatnonzero(wrong[first]).tolist()
    fault = "is not finite"
    if np.isnan(values[first, wrong[first]]).all():
        fault = "is missing"
    message = f"column {names[first]!r} {fault} in {row_list(rows)}"
    if others:
        message += f", and there are gaps in {listing([names[j] for j in others])} too"
    raise ValueError(f"{message}. A Cox model needs every value: fill them in, or leave out those rows or columns")


def find_columns(chosen: Sequence[str | int], names: Sequence[str], argument: str, among: str) -> list[str]:
    """The names of the columns that an argument gives by name or by position, each once."""
    unknown = [column for column in chosen if column not in names and column not in range(len(names))]
    if unknown:
        raise ValueError(f"{argument} must be among {among}, {listing(names)}; got {listing(unknown)}")
    return list(dict.fromkeys(column if isinstance(column, str) else names[column] for column in chosen))


def strata_positions(covariates: Sequence[Covariate], strata: Sequence[str | int] | None) -> list[int]:
    """The positions among all columns of X of those that form the strata."""
    names = [covariate.name for covariate in covariates]
    return [names.index(name) for name in find_columns(strata or (), names, "strata", "the columns of X")]


def number_strata(values: Float[np.ndarray, "columns n"]) -> Int[np.ndarray, " n"]:
    """Each subject's stratum, from 0 in the sorted order of the encoded values."""
    stratum = np.zeros(values.shape[1], np.int64)
    for column in values:
        levels, level = np.unique(column, return_inverse=True)
        stratum = np.unique(stratum * len(levels) + level, return_inverse=True)[1]
    return stratum


def set_strata_apart(data: Dataset, positions: Sequence[int]) -> Dataset:
    """The subjects without the columns at these positions, from which their cohort has its strata."""
    if not positions:
        return data
    others = [j for j in range(len(data.covariates)) if j not in positions]
    cohort = data.cohort._replace(stratum=number_strata(data.values[positions]))
    return Dataset([data.covariates[j] for j in others], data.values[others], cohort)


def stratum_name(columns: Sequence[Covariate], values: Sequence[float]) -> str:
    """A stratum's name for a message, such as ``site = 'A', stage = 2``, from its encoded values."""
    parts = []
    for column, value in zip(columns, values, strict=True):
        shown: object = value
        if column.levels:
            shown = column.levels[int(value)]
        elif column.kind == "boolean":
            shown = bool(value)
        parts.append(f"{column.name} = {quoted(shown)}")
    return ", ".join(parts)
