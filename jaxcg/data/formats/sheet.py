"""A file's cells as text, before anything is known of header or types."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from jaxcg.data.formats.limits import check_shape


@dataclass(frozen=True)
class Sheet:
    """The grid of cells of a text file, or of one sheet of a workbook."""

    cells: np.ndarray
    """Each cell's stripped text. Short rows are padded with empty cells. Row i is the file's row i + 1."""
    widths: np.ndarray | None = None
    """The number of fields that each row of a text file had before it was padded."""
    delimiter: str | None = None
    stored_numbers: np.ndarray | None = None
    """Marks the cells that a workbook stores as numbers. Python wrote their text, so it is never ambiguous."""


def pack(rows: Iterable[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    """Pack rows of text into one compact array, and return it with the length of each row.

    The rows are taken a chunk at a time, because as Python's strings they would take far more room.
    """
    rows = iter(rows)
    chunks = []
    widest = 1
    widths: list[int] = []
    while True:
        chunk = list(islice(rows, max(1, min(2000, 100_000 // widest))))
        if not chunk:
            break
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
