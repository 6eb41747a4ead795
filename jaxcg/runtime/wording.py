"""Pieces of messages, and warnings."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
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


def either(names: Sequence[str]) -> str:
    """``a, b or c``."""
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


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


def pvalue_text(pvalue: float, digits: int = 4) -> str:
    """A p-value that has underflowed is shown as a bound, never as 0."""
    if pvalue != pvalue:
        return "undefined"
    return "< 1e-300" if pvalue < 1e-300 else f"{pvalue:.{digits}g}"


def p_equals(pvalue: float, digits: int = 4) -> str:
    """``p = 0.03``, or ``p < 1e-300``."""
    return f"p = {pvalue_text(pvalue, digits)}".replace("= <", "<")


def cross_ratio_text(taus: Sequence[float]) -> str:
    """What Clayton's taus mean."""
    taus = sorted(set(taus) - {0}) or [0]
    shown = taus if len(taus) <= 6 else [taus[0], taus[-1]]
    join = either if len(taus) <= 6 else " to ".join
    return (
        f"Under Clayton's copula, tau = {join([f'{tau:.4g}' for tau in shown])} means that someone who drops out has "
        f"{join([f'{(1 + tau) / (1 - tau):,.3g}' for tau in shown])} times the hazard, from then on, of "
        "someone who stays."
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in jaxcg the cause was found."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(("jaxcg.", "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect each distinct warning whatever the user's filters are, and then raise it under those."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield messages
    finally:
        for message, category in dict.fromkeys((str(found.message), found.category) for found in caught):
            # These are about libraries' code, and say nothing of the data.
            if not issubclass(category, DeprecationWarning | PendingDeprecationWarning | ResourceWarning):
                messages.append(message)
            warn(message, category)
