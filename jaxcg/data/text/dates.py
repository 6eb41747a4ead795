"""From a column of text to dates, in whichever order of day, month and year it is written."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

import pandas as pd

from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import cell_list

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:length]: i + 1 for i, name in enumerate(_MONTHS.split()) for length in (3, 4, 9)}
_CLOCK = r"(?:[T\s:,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?)?"
_IN_FIGURES = re.compile(r"(\d{1,4})[-/.]\s?(\d{1,2})[-/.]\s?(\d{1,4})" + _CLOCK, re.IGNORECASE)
_DAY_FIRST = re.compile(r"(\d{1,2}|\d{4})(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{1,4})" + _CLOCK, re.IGNORECASE)
_MONTH_FIRST = re.compile(r"([a-z]{3,9})[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/., ]+(\d{2,4})" + _CLOCK, re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d.*)?")


def _date(cell: str, order: str) -> datetime | None:
    """The date in `cell`. `order` matters only where the cell does not show its own."""
    try:
        if _ISO.fullmatch(cell) and (iso := _iso(cell)):
            return iso
        match = _IN_FIGURES.fullmatch(cell) or _DAY_FIRST.fullmatch(cell) or _MONTH_FIRST.fullmatch(cell)
        if match is None:
            return None
        if len(match[1]) == 4 and match[1].isdigit():
            order = "ymd"
        elif match.re is not _IN_FIGURES:
            order = "mdy" if match.re is _MONTH_FIRST else "dmy"
        year, month, day = (match[order.index(part) + 1] for part in "ymd")
        if len(year) not in (2, 4) or len(day) > 2:
            return None
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # As C's strptime does.
        hour = int(match[4] or 0) if match[7] is None else int(match[4]) % 12 + 12 * (match[7].lower() == "pm")
        clock = hour, int(match[5] or 0), *divmod(round(float(match[6] or 0) * 1e6), 10**6)
        return datetime(century + int(year), _MONTH_OF.get(month.lower()) or int(month), int(day), *clock)
    except ValueError:
        return None


def _iso(cell: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    if moment.tzinfo is None:
        return moment
    try:
        return moment.astimezone(UTC).replace(tzinfo=None)
    except OverflowError:  # In UTC it is just off the calendar. Such a date means "never", so its hour does not matter.
        return moment.replace(tzinfo=None)


def looks_like_dates(sample: list[str]) -> bool:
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
    if (differs := _disagreement(possible)).any():
        raise ValueError(
            f"the order of day, month and year in column {cells.name!r} is ambiguous: {cell_list(cells[differs])}. "
            f"Give it with {options.hint('date_order', *possible)}."
        )
    return next(iter(possible.values()))


def _disagreement(possible: dict[str, pd.Series]) -> pd.Series:
    dates = pd.DataFrame(possible)
    return dates.min(axis=1) < dates.max(axis=1)
