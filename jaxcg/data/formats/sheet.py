"""A file's cells as text, before anything is known of header or types."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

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


def pack(rows: Iterator[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    """Pack rows of tidied text into one array, and return it with the length of each row.

    A column's cells are joined as they arrive, and parted at the end. They then lie together in memory, and every later
    pass over them is much faster. Tidied text holds no NUL, so that can stand between them.
    """
    widths: list[int] = []
    columns: list[list[str]] = [[]]
    for chunk in iter(lambda: list(islice(rows, 200)), []):
        parts = list(map("\0".join, zip_longest(*chunk, fillvalue="")))
        check_shape(len(widths) + len(chunk) - 1, max(len(parts), len(columns)))
        columns += [[""] * len(widths) for _ in range(len(columns), len(parts))]
        for j, column in enumerate(columns):
            column.append(parts[j] if j < len(parts) else "\0" * (len(chunk) - 1))
        widths += map(len, chunk)
    cells = np.empty((len(widths), len(columns)), object, order="F")
    for j, column in enumerate(columns):
        cells[:, j] = np.fromiter(map(str.strip, "\0".join(column).split("\0")), object, len(widths))
    return cells, np.array(widths, dtype=int)
