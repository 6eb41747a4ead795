"""A user's table. A column gets its type, and is checked, only when it is asked for."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data import _dates, _numbers
from jaxcg.data.labels import find_name, parse_labels, split_lists, squeeze
from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import cell_list, listing

# What R, pandas and readr write, or make up, above a column of row names.
_NO_NAME = re.compile(r"|Unnamed: 0|\.\.\.1")


class RawColumn(NamedTuple):
    name: str
    values: np.ndarray | pd.Series
    """Text, or a Series from a file that has types."""
    stored_numbers: np.ndarray | None = None
    codes: pd.Series | None = None
    """The numbers behind value labels."""


class Table:
    """Named columns over `rows`, the row numbers that messages use."""

    def __init__(self, columns: list[RawColumn], rows: np.ndarray, options: ReadOptions, delimiter: str | None) -> None:
        self.rows, self.options, self._all_rows, self._delimiter = rows, options, rows, delimiter
        self.row_names: pd.Series | None = None
        self._columns: dict[str, list[RawColumn]] = {}
        for position, column in enumerate(columns):
            name = squeeze(column.name)
            if position == 0 and len(columns) > 1 and _NO_NAME.fullmatch(name):
                labels = pd.Series(np.asarray(column.values, dtype=object), index=rows).astype(str)
                if labels.is_unique and not labels.str.fullmatch(r"-?\d*[.,]\d+").any():
                    self.row_names = None if labels.str.isdigit().all() else labels
                    continue
            name = name or f"column {position + 1}"
            self._columns.setdefault(name, []).append(column._replace(name=name))
        self.names = list(self._columns)
        self._text = set(self.find_all(options.text))

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str) -> str:
        return find_name(name, self.names)

    def find_all(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(map(self.find, split_lists(names, self.names))))

    def keep(self, wanted: np.ndarray | pd.Series) -> Table:
        """The table of the rows where `wanted` is true. Types still rest on all rows."""
        kept = copy.copy(self)
        kept.rows = self.rows[np.asarray(wanted, dtype=bool)]
        return kept

    def frame(self, names: Sequence[str] | None = None, *, text: Iterable[str] = ()) -> pd.DataFrame:
        """The typed columns, indexed from 0. Those in `text` stay text."""
        names = self.names if names is None else [self.find(name) for name in names]
        text = {self.find(name) for name in text}
        columns = {name: self.column(name, text=name in text, companions=names) for name in names}
        return pd.DataFrame(columns, index=self.rows).reset_index(drop=True)

    def column(
        self, name: str, *, text: bool = False, case: str | None = None, companions: Sequence[str] = ()
    ) -> pd.Series:
        """Numbers, booleans, dates or labels, indexed by row number.

        `case` applies if the options have none. `companions` may settle an ambiguous order of day and month.
        """
        raw = self._raw(name)
        text, case = text or raw.name in self._text, self.options.case or case
        if isinstance(raw.values, pd.Series) and raw.values.dtype.kind in "biufmM" and not text:
            values = self._without_declared_missing(raw.values.set_axis(self._all_rows).dropna())
        elif isinstance(dtype := raw.values.dtype, pd.CategoricalDtype) and dtype.categories.inferred_type == "string":
            values = self._categories(raw, case)
        else:
            cells = self._cells(raw)
            values = parse_labels(cells, self.options, case) if text else self._parse(raw, cells, case, companions)
        if values.dtype == bool and len(values) < len(self._all_rows):
            values = values.astype("boolean")
        return values.reindex(self.rows).rename(raw.name)

    def codes(self, name: str) -> pd.Series | None:
        """The numbers behind a column's value labels, if it has any."""
        codes = self._raw(name).codes
        return None if codes is None else codes.set_axis(self._all_rows).reindex(self.rows)

    def _raw(self, name: str) -> RawColumn:
        raw, *twins = self._columns[self.find(name)]
        if twins:
            raise ValueError(f"{len(twins) + 1} columns are named {raw.name!r}. Give them different names.")
        return raw

    def _cells(self, raw: RawColumn, limit: int | None = None) -> pd.Series:
        """The cells that are not missing, as text."""
        cells = pd.Series(np.asarray(raw.values[:limit], dtype=object), self._all_rows[:limit], object, raw.name)
        if isinstance(raw.values, pd.Series):
            cells = cells.dropna().map(_typed_text).astype(object)
        return cells[~cells.isin(self.options.missing)]

    def _categories(self, raw: RawColumn, case: str | None) -> pd.Series:
        labels = parse_labels(self._cells(raw), self.options, case)
        if raw.codes is not None:
            labels = labels[labels.index.isin(self._without_declared_missing(raw.codes.set_axis(self._all_rows)).index)]
        present = set(labels)
        order = dict.fromkeys(label for label in map(squeeze, raw.values.cat.categories) if label in present)  # type: ignore[union-attr]
        return labels.astype(pd.CategoricalDtype(list(order)))

    def _without_declared_missing(self, values: pd.Series) -> pd.Series:
        """Drop -99.0 too when -99 means missing."""
        if not self.options.na or values.dtype.kind not in "iuf":
            return values
        return values[~values.isin(pd.to_numeric(pd.Series(self.options.na), errors="coerce").dropna())]

    def _parse(self, raw: RawColumn, cells: pd.Series, case: str | None, companions: Sequence[str]) -> pd.Series:
        if cells.empty:
            return cells.astype(float)
        numbers = self._numbers(raw, cells)
        if numbers.notna().all() or _numbers.is_numeric(cells, numbers):
            self._refuse_strays(cells[numbers.isna()], "numbers")
            numbers = self._without_declared_missing(numbers)
            whole = numbers.dtype.kind == "f" and (numbers.abs() < 2**53).all() and (numbers % 1 == 0).all()
            return numbers.astype(np.int64) if whole else numbers
        if set(map(str.lower, cells.unique())) <= {"true", "false"}:
            return (cells.str.lower() == "true").astype(bool)
        if _dates.looks_like_dates(cells):
            dates = _dates.parse_dates(cells, self.options, lambda: self._date_orders(companions))
            order = self.options.date_order
            self._refuse_strays(cells[dates.isna()], f"dates in the order {order}" if order else "dates")
            return dates
        return parse_labels(cells, self.options, case)

    def _numbers(self, raw: RawColumn, cells: pd.Series) -> pd.Series:
        stored = (
            cells[:0] if raw.stored_numbers is None else cells[cells.index.isin(self._all_rows[raw.stored_numbers])]
        )
        if stored.empty:
            return _numbers.parse_numbers(cells, self.options, self._delimiter, self._decimal_marks)
        typed = _numbers.parse_numbers(cells.drop(stored.index), self.options, self._delimiter, self._decimal_marks)
        return typed.astype(float).reindex(cells.index).fillna(stored.astype(float))

    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns prove."""
        marks: set[str] = set()
        for raw, *_ in self._columns.values():
            if isinstance(raw.values, np.ndarray) and raw.stored_numbers is None and raw.name not in self._text:
                marks |= _numbers.proven_marks(self._cells(raw, 200).unique())
        return marks

    def _date_orders(self, names: Sequence[str]) -> set[str]:
        orders = set(_dates.ORDERS)
        for name in names:
            if _dates.looks_like_dates(cells := self._cells(self._raw(name))):
                orders &= set(_dates.readings(cells))
        return orders

    def _refuse_strays(self, strays: pd.Series, kind: str) -> None:
        if len(strays):
            hint = self.options.hint
            raise ValueError(
                f"column {strays.name!r} holds {kind}, except for {cell_list(strays)}. Correct the file; or, if "
                f"{listing(strays[:1])} means missing, use {hint('na', strays.iloc[0])}; if the row is not data, "
                f"{hint('ignore_rows', int(strays.index[0]))}; if the column holds labels, {hint('text', strays.name)}."
            )


def _typed_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return (value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)).strip()
