"""Users' groups and strata, checked."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.runtime.checks.cohort import Cohort, check_lines_up, check_outcome
from jaxcg.runtime.checks.frames import as_pandas, warn_if_reordered
from jaxcg.runtime.checks.values import as_vector, check_horizon, refuse_first
from jaxcg.runtime.wording import listing

# A column of labels. Strata may also be a table of such columns.
Labels: TypeAlias = ArrayLike | pd.DataFrame

MAX_GROUPS = 20
MAX_STRATA = 200
MAX_LOGRANK_GROUPS = 100
MAX_LOGRANK_STRATA = 100_000


def _coded(name: str, given: Any, time: ArrayLike, event: ArrayLike) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Codes, and their labels in category order or else in sorted order."""
    values = as_vector(name, given)
    given = as_pandas(given)
    check_lines_up(name, given, time, event)
    refuse_first(name, "have no missing value", values, pd.isna(values))
    is_categorical = isinstance(getattr(given, "dtype", None), pd.CategoricalDtype)
    try:
        codes, found = pd.factorize(given if is_categorical else values, sort=True)
    except TypeError as error:
        raise ValueError(f"{name} must hold labels that sort, or be a pandas Categorical; got {values[0]!r}") from error
    return codes, tuple((found if found.dtype.kind in "biu" else pd.Index(found, tupleize_cols=False)).tolist())


def _strata(strata: Any, time: ArrayLike, event: ArrayLike) -> tuple[np.ndarray, tuple[Any, ...]]:
    """A table's strata are the combinations of its columns."""
    if not isinstance(table := as_pandas(strata), pd.DataFrame) or table.columns.empty:
        return _coded("strata", strata, time, event)
    codes, labels = zip(
        *(_coded(f"strata[{name!r}]", subset, time, event) for name, subset in table.items()), strict=True
    )
    found, code = np.unique(np.transpose(codes), axis=0, return_inverse=True)
    return code.ravel(), tuple(
        ", ".join(f"{name}={subset[i]}" for name, subset, i in zip(table, labels, row, strict=True)) for row in found
    )


def check_groups(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    dropout: ArrayLike | None = None,
    strata: Labels | None = None,
    most: int = 2,
    most_strata: int = MAX_STRATA,
) -> Cohort:
    """Sorted subjects in 2 to `most` groups."""
    cohort = check_outcome(time, event, dropout)
    (codes, labels) = _coded("group", group, time, event)
    if not 2 <= len(labels) <= most:
        wanted = "exactly two" if most == 2 else f"from two to {most}"
        advice = "; compare_groups takes several" * (most == 2 < len(labels) <= MAX_GROUPS)
        raise ValueError(
            f"group must have {wanted} distinct values; got {len(labels):,}: {listing(labels, 10)}{advice}"
        )
    warn_if_reordered(group=group, dropout=dropout, strata=strata)
    stratum, names = (None, ()) if strata is None else _strata(strata, time, event)
    if len(names) > most_strata:
        raise ValueError(f"there are {len(names):,} strata, and the limit is {most_strata:,}; merge some")
    return cohort._replace(group=codes, labels=labels, stratum=stratum, strata=names).sorted()


def check_complete(data: Cohort) -> Cohort:
    """Every stratum needs every group, for a curve of each."""
    for stratum, subset in data.by_stratum().items():
        if absent := [label for label, size in zip(data.labels, subset.per_group(), strict=True) if not size]:
            raise ValueError(
                f"stratum {stratum!r} has no subject of group {absent[0]!r}. "
                "Merge it with another stratum, or leave its subjects out"
            )
    return data


def check_shared_horizon(horizon: float, data: Cohort) -> float:
    """A horizon within the follow-up of every group in every stratum, of which none is empty."""
    parts = data.by_stratum().items()
    ends = [(subset.time.max(), label, stratum) for stratum, part in parts for label, subset in part.by_group().items()]
    end, label, stratum = min(ends, key=lambda item: item[0])
    whose = f"the follow-up of group {label!r}"
    return check_horizon(
        horizon, end, whose + (f" in stratum {stratum!r}, which could be merged with another" if data.strata else "")
    )
