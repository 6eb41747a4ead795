"""The columns of X that form strata: each combination of their values has its own two baselines."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.inputs import Dataset
from jaxcg.runtime.wording import listing, quoted


def find_columns(chosen: Sequence[str | int], names: Sequence[str], argument: str, among: str) -> list[str]:
    """The names of the columns that an argument gives by name or by position, each once."""
    unknown = [column for column in chosen if column not in names and column not in range(len(names))]
    if unknown:
        raise ValueError(f"{argument} must be among {among}, {listing(names)}; got {listing(unknown)}")
    return list(dict.fromkeys(column if isinstance(column, str) else names[column] for column in chosen))


def strata_positions(covariates: Sequence[Covariate], strata: Sequence[str | int] | None) -> list[int]:
    """Where the columns of the strata are among all columns of X."""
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
    """``site = 'A', stage = 2``, from a stratum's encoded values."""
    parts = []
    for column, value in zip(columns, values, strict=True):
        shown: object = value
        if column.levels:
            shown = column.levels[int(value)]
        elif column.kind == "boolean":
            shown = bool(value)
        parts.append(f"{column.name} = {quoted(shown)}")
    return ", ".join(parts)
