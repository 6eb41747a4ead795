"""Parses a column of text as dates, in whichever order of day, month and year it is written."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

import pandas as pd

from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import cell_list

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
# A month is known by its first three or four letters (Sep, Sept), or by its whole name.
_MONTH_OF = {name[:length]: i + 1 for i, name in enumerate(_MONTHS.split()) for length in (3, 4, 9)}
# In the three patterns below, groups 1 to 3 are the date, and groups 4 to 7 the hour, minute, second and am or pm.
_CLOCK = r"(?:[T\s:,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?)?"
_IN_FIGURES = re.compile(r"(\d{1,4})[-/.]\s?(\d{1,2})[-/.]\s?(\d{1,4})" + _CLOCK, re.IGNORECASE)
_DAY_FIRST = re.compile(r"(\d{1,2}|\d{4})(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{1,4})" + _CLOCK, re.IGNORECASE)
_MONTH_FIRST = re.compile(r"([a-z]{3,9})[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/., ]+(\d{2,4})" + _CLOCK, re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d.*)?")


def _date(cell: str, order: str) -> datetime | None:
    """The date in `cell`. `order` matters only where the cell does not show its own."""
    try:
        iso = _iso(cell) if _ISO.fullmatch(cell) else None
        if iso:
            return iso
        match = _IN_FIGURES.fullmatch(cell) or _DAY_FIRST.fullmatch(cell) or _MONTH_FIRST.fullmatch(cell)
        if match is None:
            return None
        if len(match[1]) == 4 and match[1].isdigit():
            order = "ymd"
        elif match.re is not _IN_FIGURES:
            order = "mdy" if match.re is _MONTH_FIRST else "dmy"
        year, month, day = (match[order.index(part) + 1] for part in "ymd")
        hour, minute, second, half = (part or "" for part in match.groups()[3:])
        text = (
            f"{year} {_MONTH_OF.get(month.lower(), month)} {day} {hour or 0}{half} {minute or 0} {float(second or 0):f}"
        )
        return datetime.strptime(text, f"{'%y' if len(year) == 2 else '%Y'} %m %d {'%I%p' if half else '%H'} %M %S.%f")
    except ValueError:
        return None


def _iso(cell: str) -> datetime | None:
    """Parse a date in ISO 8601, or return None. A time with a zone is converted to UTC."""
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    with suppress(OverflowError):  # In UTC it is just off the calendar. Such a date means "never", at any hour.
        moment -= moment.utcoffset() or timedelta()
    return moment.replace(tzinfo=None)


def looks_like_dates(sample: list[str]) -> bool:
    """Whether at least half of the cells are dates, in some order of day, month and year."""
    return 2 * sum(any(_date(cell, order) for order in ORDERS) for cell in sample) >= max(len(sample), 1)


def readings(cells: pd.Series, orders: tuple[str, ...] = ORDERS) -> dict[str, pd.Series]:
    """The column read in each of the orders that make the most cells a date. The other cells are NaT."""

    def read(order: str) -> pd.Series:
        return pd.Series([_date(cell, order) for cell in cells], cells.index, "datetime64[us]")

    if all(_ISO.fullmatch(cell) for cell in cells):
        return dict.fromkeys(orders, read("ymd"))
    dates = {order: read(order) for order in orders}
    most = max(column.count() for column in dates.values())
    return {order: column for order, column in dates.items() if column.count() == most}


def parse_dates(cells: pd.Series, options: ReadOptions, orders_elsewhere: Callable[[], set[str]]) -> pd.Series:
    """Each cell's date, or NaT. `orders_elsewhere` gives the orders that the companion columns allow."""
    if options.date_order is not None:
        return readings(cells, (options.date_order,))[options.date_order]
    iso = cells.str.fullmatch(_ISO.pattern).astype(bool)
    local = cells[~iso][cells[~iso].str.match(r"\d{1,2}[-/.]\s?\d").astype(bool)]
    if iso.any() and len(local):
        raise ValueError(
            f"column {cells.name!r} mixes two kinds of date: {cell_list(cells[iso][:1])} and {cell_list(local[:1])}. "
            "A spreadsheet does this when it takes day for month, so check the former. If they are right, "
            f"give the order of the latter with {options.hint('date_order', 'dmy', 'mdy')}."
        )
    possible = readings(cells)
    if _disagreement(possible).any():
        allowed = orders_elsewhere()
        possible = {order: dates for order, dates in possible.items() if order in allowed} or possible
    differs = _disagreement(possible)
    if differs.any():
        raise ValueError(
            f"the order of day, month and year in column {cells.name!r} is ambiguous: {cell_list(cells[differs])}. "
            f"Give it with {options.hint('date_order', *possible)}."
        )
    return next(iter(possible.values()))


def _disagreement(possible: dict[str, pd.Series]) -> pd.Series:
    """Mark the cells whose date depends on the order in which they are read."""
    dates = pd.DataFrame(possible)
    return dates.min(axis=1) < dates.max(axis=1)
