"""Reads one sheet of an xlsx workbook into a grid of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

import numpy as np

from jaxcg.data.formats.limits import check_bytes
from jaxcg.data.formats.sheet import Sheet, pack
from jaxcg.data.missing import NOT_CALCULATED
from jaxcg.data.options import ReadOptions
from jaxcg.data.text.decode import tidy
from jaxcg.runtime.wording import listing, quoted

# A formula's column, row and saved value. One whose value is text, even empty text, has t="str".
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*>\s*<f[^>]*(?:/>|>[^<]*</f>)\s*(?:<v ?/>|<v>([^<]*)</v>)?\s*</c>'
)
# A merged cell's first column, top row and bottom row.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def read_workbook(raw: bytes, options: ReadOptions) -> Sheet:
    """Read the sheet that holds the table. A merged cell fills its rows, and a formula gives its saved value."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise ValueError("it is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        is_stale = "xl/workbook.xml" in archive.namelist() and bool(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        )
    stored: list[list[bool]] = []

    def rows() -> Iterator[list[str]]:
        for row in _values(sheet):
            stored.append([type(value) in (int, float) for value in row])
            yield [_text(value) for value in row]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles, which we do not read.
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, options)
        cells, _ = pack(rows())
    stored_numbers = np.zeros(cells.shape, dtype=bool)
    for index, flags in enumerate(stored):
        stored_numbers[index, : len(flags)] = flags
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        xml = archive.read(sheet._worksheet_path)  # noqa: SLF001  (read-only sheets show no formulas or merges)
    has_values = (cells != "").any(axis=1)
    for row, column in _uncalculated(xml, is_stale):
        cells[row : row + 1, column : column + 1] = NOT_CALCULATED
    for letters, top, bottom in _MERGED.findall(xml):
        below = np.arange(int(top), min(int(bottom), len(cells)))
        column = _position(letters)
        if len(below) and column < cells.shape[1]:
            for grid in (cells, stored_numbers):
                grid[below[has_values[below]], column] = grid[int(top) - 1, column]
    return Sheet(cells, stored_numbers=stored_numbers)


def _position(letters: bytes) -> int:
    """The index from 0 of the column with these letters: A is 0, and AA is 26."""
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters.decode()) - 1


def _uncalculated(xml: bytes, is_stale: bool) -> list[tuple[int, int]]:
    """Find the row and column of each formula that was never calculated.

    Programs that write formulas save no value, or they save 0 and mark the workbook as still to be calculated.
    """
    formulas = _FORMULA.findall(xml)
    calculated = {letters for letters, _, value in formulas if value not in (b"", b"0")}
    cells = [(col, row) for col, row, value in formulas if not value or (is_stale and col not in calculated)]
    return [(int(row) - 1, _position(letters)) for letters, row in cells]


def _values(sheet: Any) -> Iterator[list[Any]]:
    """Yield the values of each row of a sheet, without the empty cells at its end."""
    sheet.reset_dimensions()  # Some programs state a wrong size, and openpyxl would stop there.
    for row in sheet.iter_rows(values_only=True):
        values = list(row)
        while values and values[-1] is None:
            values.pop()
        yield values


def _text(value: object) -> str:
    """A cell's value as text. A duration is given in days, and a date at midnight has no time."""
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    return "" if value is None else tidy(str(value)).removesuffix(" 00:00:00")


def _choose_sheet(sheets: list[Any], options: ReadOptions) -> Any:
    """Choose the sheet that the user has named, or else the only visible one that holds a table."""
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        for names in ([title.strip().casefold() for title in titles], [str(i + 1) for i in range(len(titles))]):
            if wanted in names:
                return sheets[names.index(wanted)]
        raise ValueError(f"it has no sheet {quoted(options.sheet)}. Its sheets, from 1, are {listing(titles)}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if _holds_table(sheet)]
    if len(tables) > 1:
        raise ValueError(
            f"several of its sheets hold a table: {listing([sheet.title for sheet in tables])}. "
            f"Choose one, as in {options.hint('sheet', tables[0].title)}."
        )
    return (tables or visible)[0]


def _holds_table(sheet: Any) -> bool:
    """Whether at least two of a sheet's first rows have more than one filled cell."""
    return sum(len(row) - row.count(None) > 1 for row in islice(_values(sheet), 200)) > 1
