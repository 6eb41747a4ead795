"""A user's table. A column gets its type, and is checked, only when it is asked for."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxcg.data.formats import limits
from jaxcg.data.missing import MISSING
from jaxcg.data.options import ReadOptions
from jaxcg.data.text.cells import ALL_ROWS, RawColumn, Rows, as_text, distinct_cells
from jaxcg.data.text.column_types import ColumnTyper, Request, Use
from jaxcg.data.text.labels import find_name, split_lists, squeeze

# What R, pandas and readr write, or make up, above a column of row names.
_NO_NAME = re.compile(r"|Unnamed: 0|\.\.\.1")


class Table:
    """A table of named columns, of which each is read when it is first needed.

    `rows` holds the row numbers that messages use. `keep` and `repeat` give views that share the cells of the original,
    and `whole` is that original.
    """

    def __init__(self, columns: list[RawColumn], rows: np.ndarray, options: ReadOptions, delimiter: str | None) -> None:
        self.rows = rows
        self.options = options
        self.whole = self
        self._index = pd.Index(rows)
        self._at: Rows = ALL_ROWS  # The positions in the whole table of the rows that were kept.
        self._copies: np.ndarray | None = None  # After `repeat`, the kept row that each row is a copy of.
        self.row_names: pd.Series | None = None
        self._columns: dict[str, list[RawColumn]] = {}
        for position, column in enumerate(columns):
            name = squeeze(column.name)
            # An unnamed first column of distinct values holds row numbers or row names, and is not data.
            if position == 0 and len(columns) > 1 and _NO_NAME.fullmatch(name):
                if column.values.dtype.kind in "iu" and pd.Index(column.values).is_unique:
                    continue
                labels = distinct_cells(column, self._index, ALL_ROWS).texts
                if labels.nunique() == len(rows) and not labels.str.fullmatch(r"-?\d*[.,]\d+").any():
                    self.row_names = None if labels.str.isdigit().all() else labels
                    continue
            name = name or f"column {position + 1}"
            self._columns.setdefault(name, []).append(column._replace(name=name))
        self.names = list(self._columns)
        named = [twins[0] for twins in self._columns.values()]
        self._typer = ColumnTyper(named, self._index, options, delimiter, set(self.find_all(options.text)))

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str) -> str:
        """Find the column that the user means by `name`, and return its name as the table spells it."""
        return find_name(name, self._columns)

    def find_all(self, names: Iterable[str]) -> list[str]:
        """Find each of these columns, once. An item may list several, as in ``age,sex``."""
        return list(dict.fromkeys(map(self.find, split_lists(names, self.names))))

    def keep(self, wanted: np.ndarray | pd.Series) -> Table:
        """Return the table of the rows where `wanted` is true.

        The other rows may still show a column's format, but a fault in one of them no longer causes an error.
        """
        wanted = np.asarray(wanted, dtype=bool)
        if wanted.all():
            return self
        kept = copy.copy(self)
        if self._copies is None:
            vars(kept).update(rows=self.rows[wanted], _at=np.arange(len(self._index))[self._at][wanted])
        else:
            vars(kept).update(rows=self.rows[wanted], _copies=self._copies[wanted])
        return kept

    def repeat(self, positions: np.ndarray) -> Table:
        """The table of the rows at these positions, which may recur. Each cell is still read once."""
        repeated = copy.copy(self)
        if self._copies is None:
            copies = positions
        else:
            copies = self._copies[positions]
        vars(repeated).update(rows=self.rows[positions], _copies=copies)
        return repeated

    def _copied(self, values: pd.Series) -> pd.Series:
        """Repeat the values of the kept rows as `repeat` has asked."""
        if self._copies is None:
            return values
        return values.iloc[self._copies]

    def frame(
        self,
        names: Sequence[str] | None = None,
        *,
        text: Iterable[str] = (),
        levels: Iterable[str] = (),
        measures: Iterable[str] = (),
    ) -> pd.DataFrame:
        """The typed columns, indexed from 0. `text`, `levels` and `measures` name those that have such a use."""
        if names is None:
            names = self.names
        else:
            names = [self.find(name) for name in names]
        cells = len(self) * len(names)
        if self._copies is not None and cells > limits.MAX_CELLS:
            raise ValueError(f"a row for each subject makes {cells:,} cells, and the limit is {limits.MAX_CELLS:,}.")
        index = pd.RangeIndex(len(self))
        uses: dict[str, Use] = {self.find(name): "measure" for name in measures}
        uses.update((self.find(name), "text") for name in text)
        uses.update((self.find(name), "levels") for name in levels)
        companions = [self._columns[name][0] for name in names]
        columns = {name: self._read(name, uses.get(name, "any"), None, companions) for name in names}
        return pd.DataFrame({name: values.set_axis(index) for name, values in columns.items()}, index, copy=False)

    def column(
        self, name: str, use: Use = "any", *, case: str | None = None, companions: Sequence[str] = ()
    ) -> pd.Series:
        """Read one column as numbers, booleans, dates or labels, indexed by row number.

        `use` may ask for text, for the levels of a grouping as categories, or for a measure, which is read as numbers
        or dates if it can be. `case` applies if the options have none. `companions` may settle the order of day and
        month.
        """
        return self._read(name, use, case, [self._columns[self.find(other)][0] for other in companions])

    def _read(self, name: str, use: Use, case: str | None, companions: list[RawColumn]) -> pd.Series:
        raw, *twins = self._columns[self.find(name)]
        if twins:
            raise ValueError(f"{len(twins) + 1} columns are named {raw.name!r}. Give them different names.")
        request = Request(raw, use, case, companions)
        # All rows together show the format best. If they fail, the kept rows get a chance on their own.
        if self is not self.whole:
            with suppress(ValueError):
                values = self._typer.read(request, ALL_ROWS)
                if use != "measure" or values.dtype.kind != "O":
                    return self._copied(values.iloc[self._at].rename(raw.name))
        return self._copied(self._typer.read(request, self._at).rename(raw.name))

    def stored(self, name: str, limit: int | None = None) -> pd.Series:
        """Return a column, or its first `limit` rows, as the file stores it: unchecked, and with codes for labels."""
        values = self._columns[self.find(name)][0].values
        at: Rows
        if isinstance(self._at, slice):
            at = slice(limit)
        else:
            at = self._at[:limit]
        if self._copies is not None:
            at = np.arange(len(self._index))[self._at][self._copies[:limit]]
        if isinstance(values, pd.Series):
            return values.iloc[at].set_axis(self._index[at])
        return pd.Series(values[at].astype(object), self._index[at], object)

    def declared_missing(self, name: str) -> pd.Series:
        """The text of the cells that are missing only because the option `na` says so. Other rows hold NaN."""
        declared = self.options.missing - MISSING
        if not declared:
            return pd.Series(np.nan, self.rows)
        raw = self._columns[self.find(name)][0]
        cells = distinct_cells(raw, self._index, self._at)
        labels = {as_text(code): squeeze(label) for code, label in (raw.value_labels or {}).items()}
        numbers = pd.to_numeric(pd.Series(list(declared)), errors="coerce").dropna()
        found = cells.texts.isin(declared) | cells.texts.map(labels).isin(declared)
        found |= pd.to_numeric(cells.texts, errors="coerce").isin(numbers)
        return self._copied(cells.spread(cells.texts.where(found), self._index[self._at]))

    def codes(self, name: str) -> pd.Series | None:
        """The codes behind a column's value labels, if it has any."""
        if self._columns[self.find(name)][0].value_labels:
            return self.stored(name)
        return None
