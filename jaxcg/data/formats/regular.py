"""The quick way through a long text file: pandas reads it, if every row is like those at its two ends."""

import io
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.data.formats.delimited import Delimited, count_byte, split_text
from jaxcg.data.formats.layout import find_layout
from jaxcg.data.missing import is_placeholder
from jaxcg.data.options import ReadOptions
from jaxcg.data.text.cells import RawColumn
from jaxcg.data.text.numbers import narrowed, proven_marks
from jaxcg.runtime.cores import core_count

_PLAIN = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
# This many lines at each end of the file get the careful reading, since titles and totals stand there.
_HEAD_LINES = 1000
_TAIL_LINES = 50
_PART_BYTES = 2**22  # A smaller part of a file does not pay for a thread of its own.
# Before 3.1, pandas rounds a number as Python does only on request.
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    _EXACT = {"float_precision": "round_trip"}
else:
    _EXACT = {}


def read_regular(file: Delimited, options: ReadOptions) -> tuple[list[RawColumn], np.ndarray] | None:
    """Return the columns and their row numbers, or None if the file needs a look at each row."""
    content = file.content
    delimiter = file.delimiter
    stop = len(content)
    while stop and content[stop - 1] == ord("\n"):
        stop -= 1
    n_lines = file.n_breaks - (len(content) - stop) + 1
    if n_lines <= _HEAD_LINES + _TAIL_LINES or delimiter == " " or not delimiter.isascii():
        return None
    head = [match[0] for match, _ in zip(re.finditer(b".*\n", content), range(_HEAD_LINES), strict=False)]
    tail = stop
    for _ in range(_TAIL_LINES):
        tail = content.rfind(b"\n", 0, tail)
    if any(row > _HEAD_LINES for row in (*options.ignore_rows, options.header_row or 0)):
        return None
    try:
        sheet = split_text(file._replace(content=b"".join(head) + content[tail + 1 : stop]))
        header, body, positions = find_layout(sheet, options)
    except ValueError:
        return None  # The full reading finds the same fault, and names its true row.
    skip = int(body[0])
    width = len(positions)
    if body.tolist() != list(range(skip, _HEAD_LINES + _TAIL_LINES)) or sheet.widths is None:
        return None
    if positions[-1] != width - 1 or (sheet.widths[body] != width).any():
        return None

    start = sum(map(len, head[:skip]))
    samples = [set(sheet.cells[body, j].tolist()) for j in positions]
    try:
        columns = _read_columns(content, start, delimiter, samples, options)
    except ValueError:
        return None
    if not _is_whole(content, start, delimiter, [values for values, _ in columns], n_lines - skip):
        return None
    names = sheet.cells[header].tolist()
    raw = [RawColumn(names[j], values, spelled=spelled) for j, (values, spelled) in enumerate(columns)]
    return raw, np.arange(skip + 1, n_lines + 1)


def _read_columns(content: bytes, start: int, delimiter: str, samples: list[set[str]], options: ReadOptions) -> list:
    """Read each column with pandas: as numbers if these can be read in only one way, and otherwise as text.

    `samples` holds each column's distinct cells at the two ends of the file. The result has a pair for each column: its
    values and, for numbers, a function that reads their text again.
    """

    def read(**settings: Any) -> pd.DataFrame:
        layout = {"sep": delimiter, "header": None, "names": range(len(samples)), "skipinitialspace": True}
        parse = partial(pd.read_csv, keep_default_na=False, **layout, **settings)
        if settings.get("nrows"):
            cuts = [start, len(content)]
        else:
            cuts = _cuts(content, start, delimiter, len(samples))
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning), ThreadPoolExecutor() as pool:
            parts = pool.map(lambda ends: parse(io.BytesIO(content[slice(*ends)])), pairwise(cuts))
            return pd.concat(parts, ignore_index=True)

    def spelled(j: int, rows: int | None) -> pd.Series:
        return read(usecols=[j], dtype=str, nrows=rows)[j]

    absent = {}  # For each column that is read as numbers, the texts that mean missing.
    kinds = {}  # The columns that are read as text.
    marks = {}  # For each column of numbers, the decimal marks that its sample proves.
    is_padded = _has_padded_number(content, delimiter)
    for j, cells in enumerate(samples):
        blanks = options.missing | {cell for cell, blank in zip(cells, is_placeholder(cells), strict=True) if blank}
        numbers = sorted(cells - blanks)
        # Few values may be codes, whose spelling matters: 01 and 1, or 1.10 and 1.1.
        has_fractions = len(cells) < 50 and not all(number.isdigit() for number in numbers)
        ends_in_zero = any(re.search(r"[.,]\d+0$", number) for number in numbers)
        are_codes = len(cells) < _HEAD_LINES / 4 and (is_padded or has_fractions or ends_in_zero)
        if numbers and all(map(_PLAIN.fullmatch, numbers)) and not are_codes:
            absent[j] = blanks
            marks[j] = proven_marks(numbers[:: 1 + len(numbers) // 100])
        else:
            kinds[j] = str
    if options.decimal:
        mark = options.decimal
    elif set().union(*marks.values()) == {","} and delimiter != ",":
        mark = ","
    else:
        mark = "."
    frame = read(dtype=kinds, na_values=absent, decimal=mark, **_EXACT)

    columns: dict[int, tuple[pd.Series, Any]] = {j: (frame[j], None) for j in kinds}
    doubtful = []
    has_zeros = cache(lambda: re.search(re.escape(mark.encode()) + rb"000\b", content))
    for j in absent:
        values = frame[j]
        # 1.000 may be a thousand, unless another number shows the mark.
        shown = options.decimal or marks[j] == {mark}
        shown = shown or (values.dtype == float and narrowed(values.fillna(0)).dtype == np.int64 and not has_zeros())
        if values.dtype == np.int64 or (values.dtype == float and shown):
            columns[j] = (narrowed(values), partial(spelled, j))
        else:
            doubtful.append(j)
    if doubtful:
        columns |= {j: (values, None) for j, values in read(usecols=doubtful, dtype=str).items()}
    return [columns[j] for j in range(len(samples))]


def _cuts(content: bytes, start: int, delimiter: str, width: int) -> list[int]:
    """The ends of the parts that threads read. A part begins at a whole row, from which pandas takes the width."""
    # A quoted cell may hold a line break, so a file with quotation marks is not cut.
    if b'"' in content:
        count = 1
    else:
        count = min(core_count(), (len(content) - start) // _PART_BYTES)
    lines = {content.find(b"\n", start + i * (len(content) - start) // count) + 1 for i in range(1, count)}
    whole = (at for at in lines if content[at : content.find(b"\n", at)].count(delimiter.encode()) == width - 1 > 0)
    return [start, *sorted(at for at in whole if at > start), len(content)]


def _has_padded_number(content: bytes, delimiter: str) -> bool:
    """Whether any field begins as 01 does."""
    values = np.frombuffer(content, np.uint8)
    step = 1 << 17
    for part in (values[i : i + step + 2] for i in range(0, len(values), step)):
        opens = (part[:-2] == ord(delimiter)) | (part[:-2] <= ord('"'))  # also a space or a line end
        if (opens & (part[1:-1] == ord("0")) & (part[2:] - ord("0") < 10)).any():
            return True
    return False


def _is_whole(content: bytes, start: int, delimiter: str, columns: list[pd.Series], n_rows: int) -> bool:
    """Whether each line gave one row, with all its fields and not empty. Pandas fills a short row in silence."""

    def blank(column: pd.Series) -> np.ndarray:
        return (column.isna() if column.dtype.kind in "if" else column == "").to_numpy()

    if len(columns[0]) != n_rows:
        return False
    spare = count_byte(content, delimiter, start) - n_rows * (len(columns) - 1)
    may_be_short = blank(columns[-1]).any()
    if (spare or may_be_short) and content.find(b'"', start) >= 0:
        for column in (column for column in columns if column.dtype.kind == "O"):
            spare -= sum(text.count(delimiter) for text in column[column.str.contains(delimiter, regex=False)])
    return spare == 0 and not (may_be_short and np.logical_and.reduce([blank(column) for column in columns]).any())
