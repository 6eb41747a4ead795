"""What a column's cells become: numbers, booleans, dates or labels."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.missing import MISSING, is_placeholder, is_sentinel, means_unknown
from jaxcg.data.options import ReadOptions
from jaxcg.data.text import dates as _dates
from jaxcg.data.text import numbers as _numbers
from jaxcg.data.text.cells import ALL_ROWS, Cells, RawColumn, Rows, as_text, distinct_cells
from jaxcg.data.text.labels import parse_labels, squeeze
from jaxcg.runtime.wording import cell_list, listing, quoted, warn

Use = Literal["any", "text", "levels", "measure"]


class Request(NamedTuple):
    """The arguments of `Table.column`, with columns in place of their names."""

    raw: RawColumn
    use: Use
    case: str | None
    companions: Sequence[RawColumn]


class ColumnTyper:
    """Settles the type of one column at a time, and converts its cells.

    It knows all the table's columns, because the others may show the decimal mark. Those named in `text` hold labels.
    """

    def __init__(
        self, columns: list[RawColumn], index: pd.Index, options: ReadOptions, delimiter: str | None, text: set[str]
    ) -> None:
        self._columns = columns
        self._index = index
        self.options = options
        self._delimiter = delimiter
        self._text = text
        self._warned: set[str] = set()

    def read(self, request: Request, at: Rows) -> pd.Series:
        """Return the column's values at the positions `at`, indexed by row number."""
        raw = request.raw
        use = request.use
        index = self._index[at]
        is_text = use == "text" or raw.name in self._text
        may_be_codes = use == "levels" and raw.spelled and raw.values.dtype == float and (raw.values % 1 > 0).any()
        must_be_spelled = is_text or raw.value_labels or may_be_codes
        # Two shortcuts spare a look at each cell: for a column that is typed already, and for one of plain names.
        if isinstance(raw.values, pd.Series) and raw.values.dtype.kind in "biufmM" and not must_be_spelled:
            values = raw.values.iloc[at].set_axis(index)
            declared = self._declared_missing(values)
            if declared.any():
                values = values.mask(declared)
            if use == "levels":
                return values.astype("category")
            return values
        if (self.options.case or request.case) != "merge" and raw.name not in self._text and _holds_names(raw):
            values = pd.Series(raw.values).iloc[at].set_axis(index)
            values = values.mask(values.isin(self.options.missing))
            if use == "levels":
                return values.astype("category")
            return values
        cells = distinct_cells(raw, self._index, at)
        if raw.value_labels:
            cells, values = self._labelled(request, cells, is_text)
        elif is_text:
            if raw.name in self._text:
                cells = self._literal(cells)
            else:
                cells = self._present(cells)
            values = self._labels(request, cells)
        else:
            cells, values = self._parse(request, self._present(cells), index)
        return cells.spread(values.astype("category") if use == "levels" else values, index)

    def _warn(self, message: str) -> None:
        """Warn once, however often the column is read."""
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _present(self, cells: Cells) -> Cells:
        """Leave out the cells that mean a missing value."""
        return cells.without(cells.texts.isin(self.options.missing))

    def _literal(self, cells: Cells) -> Cells:
        """Leave out the missing cells of a column that was declared to be text. Among words, NA is then a word too."""
        if any(map(_numbers.is_figures, self._present(cells).texts)):
            return self._present(cells)
        cells = cells.without(cells.texts.isin(self.options.missing - MISSING | {"", *self.options.na}))
        words = list(cells.texts[cells.texts.isin(MISSING)].unique())
        if words:
            self._warn(
                f"column {cells.texts.name!r} is taken as text, so {listing(words)} is a label. "
                f"If it means missing, add {self.options.hint('na', words)}."
            )
        return cells

    def _declared_missing(self, values: pd.Series) -> np.ndarray:
        """Mark the numbers that the option `na` names. They are compared as numbers, so -99 finds -99.0 too."""
        if not self.options.na or values.dtype.kind not in "iuf":
            return np.zeros(len(values), dtype=bool)
        return values.isin(pd.to_numeric(pd.Series(self.options.na), errors="coerce").dropna()).to_numpy(dtype=bool)

    def _labels(self, request: Request, cells: Cells) -> pd.Series:
        return parse_labels(cells.texts, cells.counts, self.options, self.options.case or request.case)

    def _labelled(self, request: Request, cells: Cells, is_text: bool) -> tuple[Cells, pd.Series]:
        """Convert a column that has value labels, and return the cells that are present with their values.

        The values are categories, unless some numbers have no label. Then the labels only annotate a scale.
        """
        raw = request.raw
        named = {as_text(code): squeeze(label) for code, label in (raw.value_labels or {}).items()}
        absent = self.options.missing
        if raw.name in self._text:
            absent -= MISSING - {"", *self.options.na}
        numbers = pd.to_numeric(cells.texts, errors="coerce")
        gone = cells.texts.isin(absent) | cells.texts.map(named).isin(absent - {""}) | self._declared_missing(numbers)
        cells = cells.without(gone)
        numbers = numbers[~gone]
        labels = cells.texts.map(lambda code: named.get(code) or None).astype(object)
        is_scale = request.use == "measure" or (request.use == "any" and labels.isna().any())
        if is_scale and not is_text and raw.values.dtype.kind in "iuf":
            plain = numbers[labels.isna()]
            for row, label in labels.dropna().items():
                code = cells.texts[row]
                is_apart = numbers[row] < plain.min() - 1 or numbers[row] > plain.max() + 1
                if means_unknown(label) or (is_sentinel(code) and is_apart):
                    self._warn(
                        f"in column {raw.name!r}, {code} is labelled {quoted(label)} but read as a number. "
                        f"If it means missing, use {self.options.hint('na', label)}."
                    )
            return cells, numbers
        labels = self._labels(request, cells._replace(texts=labels.fillna(cells.texts)))
        shown = dict(zip(cells.texts, labels, strict=True))
        order = [shown[code] for code in (*named, *cells.texts[numbers.sort_values().index]) if code in shown]
        return cells, labels.astype(pd.CategoricalDtype(list(dict.fromkeys(order)), raw.ordered))

    def _parse(self, request: Request, labels: Cells, index: pd.Index) -> tuple[Cells, pd.Series]:
        """Try the cells as numbers, then as booleans, then as dates, and otherwise take them as labels.

        The result holds the cells that are not missing, and the value of each.
        """
        raw = request.raw
        is_measure = request.use == "measure"
        cells = labels.without(is_placeholder(labels.texts.tolist()))
        texts = cells.texts
        sample = cells.sample()
        if texts.empty:
            return cells, texts.astype(float)
        if is_measure or not _is_stored_text(raw, texts):
            numbers = self._numbers(raw, cells)
            if numbers.notna().all() or _numbers.is_numeric(cells, numbers):
                self._refuse_strays(request, cells, numbers, index, "numbers")
                if not is_measure and self._are_codes(request, cells, numbers):
                    return labels, self._labels(request, labels)
                declared = self._declared_missing(numbers)
                return cells.without(declared), _numbers.narrowed(numbers[~declared])
        if all(text.lower() in ("true", "false") for text in texts):
            return cells, (texts.str.lower() == "true").astype(bool)
        if _dates.looks_like_dates(sample):
            dates = _dates.parse_dates(texts, self.options, lambda: self._date_orders(request.companions))
            order = self.options.date_order
            self._refuse_strays(request, cells, dates, index, f"dates in the order {order}" if order else "dates")
            return cells, dates
        return labels, self._labels(request, labels)

    def _numbers(self, raw: RawColumn, cells: Cells) -> pd.Series:
        """Parse the cells as numbers. Those that a workbook stores as numbers do not depend on the decimal mark."""
        if raw.stored_numbers is None or not raw.stored_numbers.any():
            return _numbers.parse_numbers(cells, self.options, self._delimiter, self._decimal_marks)
        stored = cells.texts.index.isin(self._index[raw.stored_numbers])
        typed = _numbers.parse_numbers(cells.without(stored), self.options, self._delimiter, self._decimal_marks)
        return typed.astype(float).reindex(cells.texts.index).fillna(cells.texts[stored].astype(float))

    def _are_codes(self, request: Request, cells: Cells, numbers: pd.Series) -> bool:
        """Whether the numbers are codes, in which 1.1 and 1.10 must be kept apart.

        As the levels of a grouping they are two, and anywhere else they are one number. A warning says which was done.
        """
        is_levels = request.use == "levels"
        hint = self.options.hint
        if "merge" in (request.case, self.options.case) or numbers.is_unique:
            return False
        if not is_levels and numbers.nunique() > min(200, cells.counts.sum() / 2):
            return False
        twins = _numbers.twin_spellings(cells.texts, numbers)
        if len(twins) and not (is_levels and self.options.case == "keep"):
            if is_levels:
                reading = f"They are kept apart. If they mean the same, use {hint('case', 'merge')}."
            else:
                reading = f"They are read as one. If they are labels, use {hint('text', request.raw.name)}."
            self._warn(f"column {request.raw.name!r} spells a number in two ways: {cell_list(twins)}. {reading}")
        return is_levels and len(twins) > 0

    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns prove."""
        marks: set[str] = set()
        for raw in self._columns:
            if not raw.typed and raw.stored_numbers is None and raw.name not in self._text:
                marks |= _numbers.proven_marks(self._present(distinct_cells(raw, self._index, slice(200))).texts)
        return marks

    def _date_orders(self, companions: Sequence[RawColumn]) -> set[str]:
        """The orders of day, month and year that all the companion columns of dates allow."""
        orders = set(_dates.ORDERS)
        for raw in companions:
            if raw.values.dtype.kind not in "biuf":
                cells = self._present(distinct_cells(raw, self._index, ALL_ROWS))
                if _dates.looks_like_dates(cells.without(is_placeholder(cells.texts)).sample()):
                    orders &= set(_dates.readings(cells.texts))
        return orders

    def _refuse_strays(self, request: Request, cells: Cells, read: pd.Series, index: pd.Index, kind: str) -> None:
        """Refuse a column of numbers or dates in which some cells could not be read as such."""
        if read.notna().all():
            return
        strays = cells.without(read.notna()).spread(cells.texts[read.isna()], index).dropna()
        hint = self.options.hint
        words = strays.unique()[:10].tolist()
        name = request.raw.name
        advice = [f"if {listing(words)} means missing, use {hint('na', words)}"]
        if len(strays) <= 10:
            advice.append(f"if such a row is not data, {hint('ignore_rows', strays.index.tolist())}")
        if request.use != "measure":
            advice.append(f"if the column holds labels, {hint('text', name)}")
        raise ValueError(
            f"column {name!r} holds {kind}, except for {cell_list(strays)}. Correct the file; or, {'; '.join(advice)}."
        )


def _holds_names(raw: RawColumn) -> bool:
    """Whether a long column holds hundreds of plain names, such as subjects' codes, that need no look at each."""
    if not isinstance(raw.values, pd.Series) or raw.values.dtype.kind != "O" or raw.typed:
        return False
    sample = raw.values.iloc[:: max(1, len(raw.values) // 1000)].unique().tolist()
    if len({text.casefold() for text in sample}) < 500 or not all(re.match(r"[A-Za-z]|$", text) for text in sample):
        return False
    return not _dates.looks_like_dates(sample[:20]) and not raw.values.str.contains("[^!-~]").any()


def _is_stored_text(raw: RawColumn, texts: pd.Series) -> bool:
    """Whether the file says that a column is text.

    Workbooks often hold numbers as text, so there it also takes a cell that looks like a code, such as 007.
    """
    if raw.stored_numbers is not None:
        return not raw.stored_numbers.any() and bool(texts.str.fullmatch(r"0\d+").any())
    return raw.typed and isinstance(pd.Series(raw.values).dropna().iloc[0], str | bytes)
