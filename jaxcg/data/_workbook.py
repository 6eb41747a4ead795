"""From an xlsx workbook to a grid."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

import numpy as np

from jaxcg.data._decode import tidy
from jaxcg.data._limits import check_bytes
from jaxcg.data._sheet import Sheet, pack
from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import listing, quoted

# Programs that write workbooks leave formulas uncalculated. A formula whose value is empty text has t="str".
_UNSAVED_FORMULA = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


def read_workbook(raw: bytes, options: ReadOptions) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise ValueError("it is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        _warn_of_unsaved_formulas(archive)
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
    return Sheet(cells, stored_numbers=stored_numbers)


def _warn_of_unsaved_formulas(archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and (found := _UNSAVED_FORMULA.search(archive.read(name))):
            warnings.warn(
                f"the workbook has formulas with no saved value, as in cell {found[1].decode()}, and they are read as "
                "missing. Open it in a spreadsheet program and save it again",
                stacklevel=2,
            )
            return


def _values(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, and openpyxl would stop there.
    for row in sheet.iter_rows(values_only=True):
        values = list(row)
        while values and values[-1] is None:
            values.pop()
        yield values


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    return "" if value is None else tidy(str(value))


def _choose_sheet(sheets: list[Any], options: ReadOptions) -> Any:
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
    return sum(len(row) - row.count(None) > 1 for row in islice(_values(sheet), 200)) > 1
