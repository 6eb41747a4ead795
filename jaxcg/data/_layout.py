"""Where in a grid the table lies: its header, its rows and its columns."""

import re
from typing import NamedTuple

import numpy as np

from jaxcg.data._grid import Grid, is_figures
from jaxcg.data._settings import Settings
from jaxcg.data._wording import counted, listing, quoted, row_list

_SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|median)\s*:?", re.IGNORECASE)


class Layout(NamedTuple):
    header: int
    body: np.ndarray
    """Indices of the data rows."""
    columns: np.ndarray
    """Indices of the columns that have a name or a value."""


def find_layout(grid: Grid, settings: Settings) -> Layout:
    filled = grid.cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if not len(rows):
        raise ValueError("it is empty.")
    for row in settings.ignore_rows:
        if row > len(filled):
            raise ValueError(f"it has no row {row} to ignore: its last is row {len(filled)}.")
    rows = rows[~np.isin(rows + 1, settings.ignore_rows)]
    if settings.header_row is not None:
        header = settings.header_row - 1
        if header not in rows:
            raise ValueError(f"row {settings.header_row} cannot hold the column names: it is empty or ignored.")
    else:
        header = _find_header(grid, rows[:_SAMPLE_ROWS], settings) if len(rows) > 1 else len(filled)
    body = rows[rows > header]
    if not len(body):
        raise ValueError("it has no rows of data below the column names.")
    _refuse_summary_rows(grid, body, settings)
    _refuse_ragged_rows(grid, header, body, settings)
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


def _find_header(grid: Grid, rows: np.ndarray, settings: Settings) -> int:
    """The fullest row of words above the first full row of figures."""
    fullness, figures, words = _profile(grid.cells[rows], settings.missing)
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
            f"it has no row of column names above row {row}, which holds {listing(grid.cells[row - 1], 5)}. "
            f"Add the names, or give their row, as in {settings.hint('header_row', max(row - 1, 1))}."
        )
    best = above[fullness[above] == fullness[above].max()]
    best = best[figures[best] == figures[best].min()]
    if len(best) == 1 or figures[best[0] + 1 : best[-1]].any():
        return int(rows[best[0]])
    upper, lower = int(rows[best[-2]]), int(rows[best[-1]])
    if words[best[-1]] < 2:
        return int(rows[best[0]])  # One word is more likely a stray cell, which its column will report.
    if lower > upper + 1 or (grid.widths is not None and grid.widths[upper] != grid.widths[lower]):
        return lower  # An empty row, or another number of fields, sets a title apart.
    raise ValueError(
        f"rows {upper + 1} and {lower + 1} both look like column names. If they are in row {lower + 1}, use "
        f"{settings.hint('header_row', lower + 1)}. If that row holds units or notes, use "
        f"{settings.hint('ignore_rows', lower + 1)}."
    )


def _refuse_summary_rows(grid: Grid, body: np.ndarray, settings: Settings) -> None:
    """A row of totals would pass for a subject with a very long follow-up."""
    for row in body[-3:]:
        words = ((j, cell) for j, cell in enumerate(grid.cells[row].tolist()) if cell and not is_figures(cell))
        column, label = next(words, (0, ""))
        if _SUMMARY.fullmatch(label) and (grid.cells[body, column] == label).sum() == 1:
            raise ValueError(
                f"row {row + 1} is labelled {quoted(label)}, so it seems to sum up the others. "
                f"Delete it, or leave it out with {settings.hint('ignore_rows', int(row) + 1)}."
            )


def _refuse_ragged_rows(grid: Grid, header: int, body: np.ndarray, settings: Settings) -> None:
    """A field too many or too few shifts the values after it into other columns."""
    if grid.widths is None:
        return
    expected, widths = grid.widths[header], grid.widths[body]
    named = np.flatnonzero(grid.cells[header] != "")[-1] + 1
    usual = np.bincount(widths).argmax()  # The header alone, or the data alone, may end in a delimiter.
    fits = (widths == expected) | ((widths == usual) & (usual >= named))
    ragged = body[~fits | (grid.cells[body, expected:] != "").any(axis=1)]
    if len(ragged):
        row = int(ragged[0]) + 1
        raise ValueError(
            f"row {row} has {counted(grid.widths[row - 1], 'field')}, but the column names in row {header + 1} have "
            f"{expected}{f' (so also {row_list(ragged[1:] + 1)})' if len(ragged) > 1 else ''}. Every row needs one "
            f"field a column, and a value that holds {grid.delimiter!r} needs double quotes around it. "
            f"If the row is not data, use {settings.hint('ignore_rows', row)}; if {grid.delimiter!r} is not "
            f"the delimiter, use {settings.hint('delimiter')}."
        )
