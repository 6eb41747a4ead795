"""Which contrasts of several groups a user asks for."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcg.core.statistics.groups import all_pairs
from jaxcg.runtime.checks.values import check_numbers
from jaxcg.runtime.wording import listing

MAX_CONTRASTS = 200


class NamedContrasts(NamedTuple):
    names: list[str]
    matrix: np.ndarray
    """A row a contrast, a column a group."""


def check_contrasts(contrasts: Any, reference: Any, labels: tuple[Any, ...]) -> NamedContrasts:
    if not isinstance(contrasts, str):
        if reference is not None:
            raise ValueError("reference goes with contrasts='dunnett', not with a matrix of your own")
        return _own(contrasts, labels)
    if contrasts not in ("tukey", "dunnett"):
        raise ValueError(f"contrasts must be 'tukey', 'dunnett' or a matrix; got {contrasts!r}")
    if contrasts == "tukey" and reference is None:
        return NamedContrasts([f"{a} - {b}" for a, b in combinations(labels, 2)], all_pairs(len(labels)))
    if reference is not None and reference not in labels:
        raise ValueError(f"reference must be one of the groups, {listing(labels)}; got {reference!r}")
    at = 0 if reference is None else labels.index(reference)
    unit = np.eye(len(labels))
    others = [i for i in range(len(labels)) if i != at]
    return NamedContrasts([f"{labels[i]} - {labels[at]}" for i in others], unit[others] - unit[at])


def _own(given: Any, labels: tuple[Any, ...]) -> NamedContrasts:
    wanted = f"a row of {len(labels)} weights for each contrast, for the groups {listing(labels, 20)}"
    if isinstance(given, pd.DataFrame):
        if len(given.columns) != len(labels) or set(given.columns) != set(labels):
            raise ValueError(f"contrasts must have {wanted}; got the columns {listing(given.columns)}")
        given = given[list(labels)]
        names = None if isinstance(given.index, pd.RangeIndex) else list(given.index)
        rows = list(given.to_numpy())
    elif isinstance(given, Mapping):
        names = list(given)
        rows = list(given.values())
    else:
        names = None
        rows = list(given) if np.iterable(given) and any(map(np.ndim, given)) else [given]
    if not 1 <= len(rows) <= MAX_CONTRASTS:
        raise ValueError(f"contrasts must be from 1 to {MAX_CONTRASTS}; got {len(rows):,}")
    rows = [check_numbers("contrasts", row) for row in rows]
    for row in rows:
        if len(row) != len(labels):
            raise ValueError(f"contrasts must have {wanted}; got {len(row)} weights")
        if not (np.isfinite(row).all() and row.any() and abs(row.sum()) <= 1e-9 * abs(row).sum()):
            raise ValueError(f"a contrast's weights must be finite, sum to 0 and not all be 0; got {row.tolist()}")
    return NamedContrasts(
        [_spelled(row, labels) for row in rows] if names is None else list(map(str, names)), np.array(rows)
    )


def _spelled(row: np.ndarray, labels: tuple[Any, ...]) -> str:
    """``A - 0.5 x B - 0.5 x C``."""
    terms = (
        f"{'+-'[int(w < 0)]} {f'{abs(w):.3g} x ' * int(abs(w) != 1)}{label}"
        for w, label in zip(row, labels, strict=True)
        if w
    )
    return " ".join(terms).removeprefix("+ ")
