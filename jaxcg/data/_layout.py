"""Where in a sheet the table lies: its header, its rows and its columns."""

import re
from typing import NamedTuple

import numpy as np

from jaxcg.data._sheet import Sheet, is_figures
from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import counted, listing, quoted, row_list

_SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|median)\s*:?", re.IGNORECASE)


class Layout(NamedTuple):
    header: int
    body: np.ndarray
    """Indices of the data rows."""
    columns: np.ndarray
    """Indices of the columns that have a name or a value."""


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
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
        header = _find_header(sheet, rows[:_SAMPLE_ROWS], options) if len(rows) > 1 else len(filled)
    body = rows[rows > header]
    if not len(body):
        raise ValueError("it has no rows of data below the column names.")
    _refuse_summary_rows(sheet, body, options)
    _refuse_ragged_rows(sheet, header, body, options)
    return Layout(header, body, np.flatnonzero(filled[header] | filled[body].any(axis=0)))


class _Profile(NamedTuple):
    """For each of a file's first rows, what it holds in the table's columns."""

    fullness: np.ndarray
    figures: np.ndarray
    words: np.ndarray
    """Like `figures`, counted only in the columns of numbers and dates."""


def _profile(cells: np.ndarray, missing: frozenset[str]) -> _Profile:
    filled = cells != ""
    figures = np.array([[is_figures(cell) for cell in row] for row in cells.tolist()])
    words = np.array([[cell not in missing for cell in row] for row in cells.tolist()]) & ~figures
    later = slice(len(cells) // 2, None)  # Past any title.
    busy = 2 * filled[later].mean(axis=0) >= 1
    numeric = figures[later].sum(axis=0) >= np.maximum(words[later].sum(axis=0), 1)
    filled[:, busy.argmax()] = True  # The place above R's row names is empty, and should not count against a header.
    return _Profile(filled[:, busy].sum(axis=1), figures[:, numeric].sum(axis=1), words[:, numeric].sum(axis=1))


def _find_header(sheet: Sheet, rows: np.ndarray, options: ReadOptions) -> int:
    """The fullest row of words above the first full row of figures."""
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
    upper, lower = int(rows[best[-2]]), int(rows[best[-1]])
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
    """A row of totals would pass for a subject with a very long follow-up."""
    for row in body[-3:]:
        words = ((j, cell) for j, cell in enumerate(sheet.cells[row].tolist()) if cell and not is_figures(cell))
        column, label = next(words, (0, ""))
        if _SUMMARY.fullmatch(label) and (sheet.cells[body, column] == label).sum() == 1:
            raise ValueError(
                f"row {row + 1} is labelled {quoted(label)}, so it seems to sum up the others. "
                f"Delete it, or leave it out with {options.hint('ignore_rows', int(row) + 1)}."
            )


def _refuse_ragged_rows(sheet: Sheet, header: int, body: np.ndarray, options: ReadOptions) -> None:
    """A field too many or too few shifts the values after it into other columns."""
    if sheet.widths is None:
        return
    expected, widths = sheet.widths[header], sheet.widths[body]
    named = np.flatnonzero(sheet.cells[header] != "")[-1] + 1
    usual = np.bincount(widths).argmax()  # The header alone, or the data alone, may end in a delimiter.
    fits = (widths == expected) | ((widths == usual) & (usual >= named))
    ragged = body[~fits | (sheet.cells[body, expected:] != "").any(axis=1)]
    if len(ragged):
        row = int(ragged[0]) + 1
        raise ValueError(
            f"row {row} has {counted(sheet.widths[row - 1], 'field')}, but the column names in row {header + 1} have "
            f"{expected}{f' (so also {row_list(ragged[1:] + 1)})' if len(ragged) > 1 else ''}. Every row needs one "
            f"field a column, and a value that holds {sheet.delimiter!r} needs double quotes around it. "
            f"If the row is not data, use {options.hint('ignore_rows', row)}; if {sheet.delimiter!r} is not "
            f"the delimiter, use {options.hint('delimiter')}."
        )
