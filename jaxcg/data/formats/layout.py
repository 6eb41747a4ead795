"""Finds where in a sheet the table lies: its header, its rows and its columns."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.formats.sheet import Sheet
from jaxcg.data.missing import is_placeholder
from jaxcg.data.options import ReadOptions
from jaxcg.data.text.numbers import is_figures
from jaxcg.runtime.wording import count_of, listing, row_list

_SAMPLE_ROWS = 200  # The header is sought in this many rows, which reach well past any title.
# These words label a row that sums up the others.
_TOTAL = r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|mittelwert|moyenne"
# These may also be a name or a label: Max, or SD for stable disease.
_STATISTIC = r"(min|max)(imum)?|s\W?[de]|sem|st(andar)?d?\W*(dev(iation)?|err(or)?)?|var(iance)?|n|count|range|iqr"
_QUANTILE = re.compile(r"[qQ][13]|\d+ ?%")  # These count only beside the others.
_SUMMARY = re.compile(rf"(?:({_TOTAL})|{_STATISTIC}|{_QUANTILE.pattern})\.?\s*(\(.*\))?\s*[:=]?", re.IGNORECASE)


class Layout(NamedTuple):
    """The place of a table in a sheet. All indices count from 0."""

    header: int
    """The index of the row of column names."""
    body: np.ndarray
    """The indices of the rows of data."""
    columns: np.ndarray
    """The indices of the columns that have a name or a value."""


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """Find the header and the data, and refuse rows that sum up the others or have the wrong number of fields."""
    filled = sheet.cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if not len(rows):
        raise ValueError("it is empty.")
    for row in options.ignore_rows:
        if row > len(filled):
            raise ValueError(f"it has no row {row} to ignore: its last is row {len(filled)}.")
    rows = rows[~np.isin(rows + 1, options.ignore_rows)]
    if options.header_row is not None:
        header = options.header_row - 1
        if header not in rows:
            raise ValueError(f"row {options.header_row} cannot hold the column names: it is empty or ignored.")
    else:
        rows = _past_comments(sheet, rows, options.missing)
        if len(rows) > 1:
            header = _find_header(sheet, rows[:_SAMPLE_ROWS], options)
        else:
            header = len(filled)  # No row lies below this, which is reported next.
    body = rows[rows > header]
    if not len(body):
        raise ValueError("it has no rows of data below the column names.")
    _refuse_summary_rows(sheet, body, options)
    _refuse_ragged_rows(sheet, header, body, options)
    return Layout(header, body, np.flatnonzero(filled[header] | filled[body].any(axis=0)))


def _past_comments(sheet: Sheet, rows: np.ndarray, missing: frozenset[str]) -> np.ndarray:
    """The rows after those that begin with #. The last of these stays if it may be the header, as in ``#id,time``."""
    first = next((i for i, row in enumerate(rows) if not sheet.cells[row, 0].startswith("#")), 0)
    if first == 0:
        return rows
    is_data = [any(is_figures(c) or c in missing - {""} for c in sheet.cells[row]) for row in rows[first:][:20]]
    if is_data[0] or not any(is_data):
        return rows[first - 1 :]
    return rows[first:]


class _Profile(NamedTuple):
    """Counts of cells in each of a file's first rows, from which the header is told apart from titles and data."""

    fullness: np.ndarray
    """The number of filled cells, in the columns that are mostly filled."""
    figures: np.ndarray
    """The number of numbers and dates, in the columns that mostly hold these."""
    words: np.ndarray
    """The number of words in those same columns."""


def _profile(cells: np.ndarray, missing: frozenset[str]) -> _Profile:
    filled = cells != ""
    figures = np.array([[is_figures(cell) for cell in row] for row in cells.tolist()])
    words = np.array([[cell not in missing for cell in row] for row in cells.tolist()]) & ~figures
    words &= ~np.array([is_placeholder(row) for row in cells.tolist()])
    later = slice(len(cells) // 2, None)  # The second half of the rows lies past any title.
    busy = 2 * filled[later].mean(axis=0) >= 1
    numeric = figures[later].sum(axis=0) >= np.maximum(words[later].sum(axis=0), 1)
    filled[:, busy.argmax()] = True  # The place above R's row names is empty, and should not count against a header.
    return _Profile(filled[:, busy].sum(axis=1), figures[:, numeric].sum(axis=1), words[:, numeric].sum(axis=1))


def _find_header(sheet: Sheet, rows: np.ndarray, options: ReadOptions) -> int:
    """Find the header: it is the fullest row of words above the first full row of figures."""
    fullness, figures, words = _profile(sheet.cells[rows], options.missing)
    usual = np.median(fullness[len(rows) // 2 :])
    if not figures.any():
        return int(rows[np.argmax(fullness >= usual)])
    first_data = next(iter(np.flatnonzero((figures > words) & (fullness >= usual))), len(rows))
    above = np.flatnonzero(words[:first_data])
    if not len(above) or 2 * fullness[above].max() <= usual:
        first = min(first_data, len(rows) - 1)
        if words[first]:
            return int(rows[first])  # Most of the names are numbers, such as years.
        row = int(rows[first]) + 1
        raise ValueError(
            f"it has no row of column names above row {row}, which holds {listing(sheet.cells[row - 1], 5)}. "
            f"Add the names, or give their row, as in {options.hint('header_row', max(row - 1, 1))}."
        )
    best = above[fullness[above] == fullness[above].max()]
    best = best[figures[best] == figures[best].min()]
    if len(best) == 1 or figures[best[0] + 1 : best[-1]].any():
        return int(rows[best[0]])
    upper = int(rows[best[-2]])
    lower = int(rows[best[-1]])
    if words[best[-1]] < 2:
        return int(rows[best[0]])  # One word is more likely a stray cell, which its column will report.
    if lower > upper + 1 or (sheet.widths is not None and sheet.widths[upper] != sheet.widths[lower]):
        return lower  # An empty row, or another number of fields, sets a title apart.
    raise ValueError(
        f"rows {upper + 1} and {lower + 1} both look like column names. If they are in row {lower + 1}, use "
        f"{options.hint('header_row', lower + 1)}. If that row holds units or notes, use "
        f"{options.hint('ignore_rows', lower + 1)}."
    )


def _refuse_summary_rows(sheet: Sheet, body: np.ndarray, options: ReadOptions) -> None:
    """Refuse rows of totals or other statistics. A total would pass for a subject with a very long follow-up."""
    found: dict[int, str] = {}
    ends = {row: _row_label(sheet.cells[row].tolist()) for row in (*body[:3], *body[-30:])}
    for column in {j for j, label in ends.values() if _SUMMARY.fullmatch(label) and not _QUANTILE.fullmatch(label)}:
        cells = pd.Series(sheet.cells[body, column].astype(object), body + 1, object)
        matches = {cell: _SUMMARY.fullmatch(cell) for cell in cells.unique()}
        is_summary = cells.map(matches).notna()
        labels = cells[is_summary]
        others = cells[~is_summary & (cells != "")]
        once = labels.drop_duplicates(keep=False)
        totals = [row for row, label in once.items() if matches[label][1] and row > body[-3:][0]]  # type: ignore[index]
        closing = once[once.index > max(others.index, default=0)]
        # Among the codes of subjects any such word is out of place. Among other words it takes a total, or a block.
        if len(others) > 1 and others.nunique() > len(others) / 2 and others.str.contains(r"\d").all():
            found |= labels.to_dict()
        elif totals or len(closing) > 1:
            found |= once[sorted({*totals, *closing.index})].to_dict()
    rows = sorted(found)
    if rows:
        if len(rows) == 1:
            are, they, them = ("is", "it seems", "it")
        else:
            are, they, them = ("are", "they seem", "them")
        raise ValueError(
            f"{row_list(rows)} {are} labelled {listing([found[row] for row in rows])}, so {they} to sum up the others. "
            f"Delete {them}, or leave {them} out with {options.hint('ignore_rows', rows)}."
        )


def _row_label(cells: list[str]) -> tuple[int, str]:
    """The position and text of the first cell in a row that holds words."""
    return next(((j, cell) for j, cell in enumerate(cells) if cell and not is_figures(cell)), (0, ""))


def _refuse_ragged_rows(sheet: Sheet, header: int, body: np.ndarray, options: ReadOptions) -> None:
    """Refuse rows with a field too many or too few, which shifts the later values into other columns."""
    if sheet.widths is None:
        return
    expected = sheet.widths[header]
    widths = sheet.widths[body]
    named = np.flatnonzero(sheet.cells[header] != "")[-1] + 1
    usual = np.bincount(widths).argmax()  # The header alone, or the data alone, may end in a delimiter.
    fits = (widths == expected) | ((widths == usual) & (usual >= named))
    ragged = body[~fits | (sheet.cells[body, expected:] != "").any(axis=1)]
    if len(ragged):
        row = int(ragged[0]) + 1
        others = ""
        if len(ragged) > 1:
            others = f" (so also {row_list(ragged[1:] + 1)})"
        raise ValueError(
            f"row {row} has {count_of(sheet.widths[row - 1], 'field')}, but the column names in row {header + 1} have "
            f"{expected}{others}. Every row needs one "
            f"field a column, and a value that holds {sheet.delimiter!r} needs double quotes around it. "
            f"If such a row is not data, use {options.hint('ignore_rows', (ragged[:10] + 1).tolist())}; "
            f"if {sheet.delimiter!r} is not the delimiter, use {options.hint('delimiter')}."
        )
