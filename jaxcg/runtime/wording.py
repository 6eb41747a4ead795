"""Pieces of messages about a table."""

from collections.abc import Iterable, Sized
from itertools import islice
from typing import Any


def quoted(value: object) -> str:
    """A cell or name as a message shows it."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _first(items: Iterable[str], total: int, limit: int) -> str:
    return ", ".join(islice(items, limit)) + (f" and {total - limit:,} more" if total > limit else "")


def listing(values: Any, limit: int = 12) -> str:
    return _first(map(quoted, values), len(values), limit)


def count_of(number: int | Sized, noun: str) -> str:
    count = len(number) if isinstance(number, Sized) else number
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def row_list(rows: Any) -> str:
    """``row 3``, or ``rows 3, 8 and 5 more``."""
    return f"row{'' if len(rows) == 1 else 's'} {listing(rows, 10)}"


def cell_list(cells: Any) -> str:
    """``'x' in row 3, 'y' in row 8``, from a Series indexed by row number."""
    return _first((f"{quoted(value)} in row {row}" for row, value in cells.items()), len(cells), 3)


def frequencies(values: Any) -> str:
    """``0 (232 rows), 1 (25 rows)``, from a Series."""
    counts = values.value_counts().sort_index()
    counts = counts[counts > 0]
    return _first((f"{quoted(value)} ({count_of(n, 'row')})" for value, n in counts.items()), len(counts), 12)
