"""A column as a file gives it, and its distinct cells, on which all parsing is done."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Rows = np.ndarray | slice
ALL_ROWS = slice(None)


class RawColumn(NamedTuple):
    name: str
    values: np.ndarray | pd.Series
    typed: bool = False
    """Whether the file says what is text and what is a number."""
    stored_numbers: np.ndarray | None = None
    """In a workbook, the cells stored as numbers."""
    value_labels: Mapping[Any, str] | None = None
    """What the file calls some or all of the values, in order."""
    ordered: bool = False
    spelled: Callable[[int | None], pd.Series] | None = None
    """For numbers that were parsed as they were read: the text of so many rows, or of all."""


class Cells(NamedTuple):
    texts: pd.Series
    """Each distinct cell, indexed by the number of the first row that holds it."""
    counts: pd.Series
    """How many rows hold each."""
    codes: np.ndarray
    """For each row, its cell's position in `texts`, or -1."""

    def sample(self) -> list[str]:
        """The cells of some hundred rows, evenly spread."""
        codes = self.codes if self.counts.sum() == len(self.codes) else self.codes[self.codes >= 0]
        return self.texts.to_numpy()[codes[:: max(1, len(codes) // 200)]].tolist()

    def without(self, unwanted: Any) -> "Cells":
        kept = ~np.asarray(unwanted, dtype=bool)
        if kept.all():
            return self
        moved = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return Cells(self.texts[kept], self.counts[kept], moved[self.codes])

    def spread(self, values: pd.Series, index: pd.Index) -> pd.Series:
        """From a value for each distinct cell to one for each row."""
        gaps = bool(self.counts.sum() < len(self.codes))
        values = values.astype("boolean") if gaps and values.dtype == bool else values
        if isinstance(values.dtype, np.dtype):
            return pd.Series(pd.api.extensions.take(values.to_numpy(), self.codes, allow_fill=gaps), index, copy=False)
        return pd.Series(values.array.take(self.codes, allow_fill=gaps), index, copy=False)


def distinct_cells(raw: RawColumn, rows: pd.Index, at: Rows) -> Cells:
    """The cells at the positions `at`, as text."""
    values = raw.values if raw.spelled is None else raw.spelled(at.stop if isinstance(at, slice) else None)
    values = values.iloc[at] if isinstance(values, pd.Series) else values[at].astype(object)
    # In a workbook the same text may be a stored number in one cell and typed in the next.
    codes, found = pd.factorize(values) if raw.stored_numbers is None else (np.arange(len(values)), values)
    # Codes rise in the order in which cells first appear.
    index = rows[at][np.searchsorted(np.maximum.accumulate(codes), np.arange(len(found)))]
    texts = pd.Series(list(map(as_text if raw.typed else str.strip, found.tolist())), index, object, raw.name)
    return Cells(texts, pd.Series(np.bincount(codes + 1, minlength=len(found) + 1)[1:], index), codes)


def as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return (value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)).strip()
