"""Subjects with several rows: counting each once, and checking that its rows agree."""

import numpy as np
import pandas as pd

from jaxcg.data.missing import is_placeholder
from jaxcg.data.table import Table
from jaxcg.runtime.wording import quoted


def subject_ids(table: Table, name: str) -> pd.Series:
    """Read each row's subject as text, so that 7 and 007 are two subjects."""
    ids = table.column(name, "text").astype(object)
    return ids.mask(is_placeholder(ids.fillna("")))


def first_rows(keys: pd.Series | np.ndarray) -> np.ndarray:
    """Return, for each row, the position of the first row that has the same key."""
    codes, _ = pd.factorize(keys, use_na_sentinel=False)
    return np.unique(codes, return_index=True)[1][codes]


def disagreement(ids: pd.Series, values: pd.Series) -> str | None:
    """Describe the first place where the rows of one subject differ in `values`, or return None if none do."""
    first = first_rows(ids)
    codes, _ = pd.factorize(values)
    differs = codes != codes[first]
    if not differs.any():
        return None
    row = int(differs.argmax())
    cells = [
        f"{'nothing' if codes[at] < 0 else quoted(values.iloc[at])} in row {ids.index[at]}" for at in (first[row], row)
    ]
    return f"the rows of {ids.name} {quoted(ids.iloc[row])} disagree in {values.name!r}: {', but '.join(cells)}"


def one_row_each(ids: pd.Series, parts: list[pd.Series], advice: str) -> np.ndarray:
    """Mark each subject's first row. If its other rows differ in any of the `parts`, refuse them with this advice."""
    for part in parts:
        found = disagreement(ids, part)
        if found:
            raise ValueError(f"{found}. {advice}")
    return ~ids.duplicated().to_numpy()
