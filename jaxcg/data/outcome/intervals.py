"""Rows that are intervals of a subject's follow-up, which jaxcg cannot analyse, and must not take for subjects."""

import re

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.follow_up import DAY_SECONDS, UNSUPPORTED, attempt_times, start_dates
from jaxcg.data.table import Table
from jaxcg.runtime.wording import warn

_START = re.compile(r"start|entry|enter|begin", re.IGNORECASE)
_STOP = re.compile(r"stop|exit|end", re.IGNORECASE)


def chained_rows(table: Table, columns: Columns, ids: pd.Series, time: pd.Series) -> str | None:
    """If each of a subject's rows begins where the one before ends, return a message that says so."""
    codes, _ = pd.factorize(ids)
    # Each row without an id counts as a subject of its own.
    codes = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    if len(columns.times) == 2:
        dates = start_dates(table, columns)
        days = (dates - dates.min()).dt.total_seconds().to_numpy() / DAY_SECONDS
        stop = days + time.to_numpy()
    else:
        stop = time.to_numpy()
    order = np.lexsort([stop, codes])
    follows = (np.diff(codes[order]) == 0) & (np.diff(stop[order]) > 0)
    if not follows.any():
        return None
    later = order[1:][follows]
    earlier = order[:-1][follows]
    others = [name for name in table.names[:200] if name not in (*columns.used, ids.name)]
    for name in columns.times[:-1] or others:
        if columns.times[:-1]:
            start = days
        else:
            start = attempt_times(table, [name], [name]).to_numpy()
        pause = start[later] - stop[earlier]
        # Some files begin an interval on the day after the last one's end.
        if (start <= stop).all() and (np.isclose(pause, 0) | np.isclose(pause, 1)).mean() > 0.5:
            return (
                f"The rows are intervals of follow-up, from {name!r} to {columns.times[-1]!r}. {UNSUPPORTED} "
                "Give each subject one row, with its whole follow-up, its last status and its first covariates."
            )
    return None


def question_late_entry(table: Table, columns: Columns, time: pd.Series) -> None:
    """Warn if the time is named like the end of an interval, and a column named like its start holds times above 0."""
    stop = columns.times[0]
    if len(columns.times) == 2 or not _STOP.search(stop):
        return
    for name in table.names:
        if _START.search(name) and _START.sub("|", name).lower() == _STOP.sub("|", stop).lower():
            start = attempt_times(table, [name], [name])
            if (start > 0).any() and not (start > time).any():
                warn(
                    f"the rows seem to be intervals of follow-up, from {name!r} to {stop!r}, but each is counted as "
                    f"a subject at risk from 0. {UNSUPPORTED}"
                )
                return
