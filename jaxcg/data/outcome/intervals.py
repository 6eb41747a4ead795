"""Rows that are intervals of a subject's follow-up, which jaxcg cannot analyse, and must not take for subjects."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.follow_up import UNSUPPORTED, attempt_times, days_between, start_dates
from jaxcg.data.table import Table

# In one row for each subject, a time of entry has the values that a time of response could have. Only its name tells.
_ENTRY = re.compile(r"start|entry|(?<!c)enter|entered|begin|trunc\w*|^from$|^(t|time)[\W_]?0$")
_FILLER = re.compile(
    r"^t(?=[\W_]*$)|time|days|weeks|months|years|late|delayed|left|study|(?<![a-z])(at|of|to)(?![a-z])"
)


def find_intervals(table: Table, columns: Columns, time: pd.Series, subjects: list[np.ndarray]) -> str | None:
    """If the rows seem to begin later than at time 0, return a message that says so.

    Each of `subjects` is a way in which the rows may be numbered by their subject.
    """
    last = columns.times[-1]
    for name, start, stop in _possible_starts(table, columns, time):
        is_named = len(columns.times) == 1 and _names_entry(name, last)
        if is_named or any(_are_chained(codes, start, stop) for codes in subjects):
            return (
                f"the rows seem to be intervals of follow-up, from {name!r} to {last!r}. {UNSUPPORTED} If all "
                "are at risk from 0, give each subject one row, with its whole follow-up and its first covariates."
            )
    return None


def _possible_starts(table: Table, columns: Columns, time: pd.Series) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each column at which the rows could begin, with the times at which they then begin and end."""
    stop = time.to_numpy()
    if len(columns.times) == 2:
        dates = start_dates(table, columns)
        start = -days_between(dates, dates.min()).to_numpy()
        yield columns.times[0], start, start + stop
        return
    head = table.take(np.arange(min(len(table), 200)))  # These rows rule out most columns, which saves time.
    for name in [name for name in table.names[:200] if name not in columns.used]:
        numbers = pd.to_numeric(head.stored(name).astype(str).str.replace(",", "."), errors="coerce")
        if numbers.notna().any() and not (numbers > stop[:200]).any():
            start = attempt_times(table, [name], [name]).fillna(0).to_numpy()
            if (start <= stop).all() and ((start > 0) & (start < stop)).any():
                yield name, start, stop


def _names_entry(name: str, time_name: str) -> bool:
    """Whether a column is named as the entry on the scale of the time, as "entry" is, or "age_entry" beside "age"."""
    rest, count = _ENTRY.subn(" ", name.lower())
    return count > 0 and all(word in time_name.lower() for word in re.findall(r"[^\W_]+", _FILLER.sub(" ", rest)))


def _are_chained(codes: np.ndarray, start: np.ndarray, stop: np.ndarray) -> bool:
    """Whether the rows of a subject begin where the one before ends, or on the next day."""
    order = np.lexsort([stop, codes])
    follows = (np.diff(codes[order]) == 0) & (np.diff(stop[order]) > 0)
    pause = (start[order][1:] - stop[order][:-1])[follows]
    is_linked = np.isclose(pause, 0) | np.isclose(pause, 1)
    return bool(is_linked.sum() > max(1, 0.8 * len(pause)))
