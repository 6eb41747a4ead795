"""A file's cells as text, before anything is known of header or types."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from jaxcg.data.formats.limits import check_shape


@dataclass(frozen=True)
class Sheet:
    cells: np.ndarray
    """Stripped text, rows by columns; short rows are padded with empty cells. Row i is the file's row i + 1."""
    widths: np.ndarray | None = None
    """In a text file, how many fields each row really has."""
    delimiter: str | None = None
    stored_numbers: np.ndarray | None = None
    """In a workbook, the cells stored as numbers, whose text is Python's and so never ambiguous."""


def pack(rows: Iterable[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    """Rows as one compact array, and their lengths. It goes by chunks: Python's strings would take far more room."""
    rows = iter(rows)
    chunks = []
    widest = 1
    widths: list[int] = []
    while chunk := list(islice(rows, max(1, min(2000, 100_000 // widest)))):
        widths += map(len, chunk)
        widest = max(widest, *widths[-len(chunk) :])
        check_shape(len(widths) - 1, widest)
        padded = [row if len(row) == widest else row + [""] * (widest - len(row)) for row in chunk]
        chunks.append(np.strings.strip(np.array(padded, dtype=np.dtypes.StringDType())))
    cells = np.zeros((len(widths), widest), dtype=np.dtypes.StringDType())
    stop = len(widths)
    while chunks:
        block = chunks.pop()
        cells[stop - len(block) : stop, : block.shape[1]] = block
        stop -= len(block)
    return cells, np.array(widths, dtype=int)
