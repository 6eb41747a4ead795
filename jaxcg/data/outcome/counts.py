"""Rows that stand for several subjects."""

import re

import numpy as np
import pandas as pd

from jaxcg.data.formats import limits
from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.events import Status
from jaxcg.data.table import Table
from jaxcg.runtime.wording import cell_list, warn

# The name of a column may suggest that it counts those who remain, those who are censored, or a running total.
_REMAINING = re.compile(r"((n|no|num|number)[\W_]*)?(alive|living|surviv|remain|(at[\W_]*)?risk)", re.IGNORECASE)
_CENSORED = re.compile(r"((n|no|num|number)[\W_]*)?(cens|lost|withdr)", re.IGNORECASE)
_CUMULATIVE = re.compile(r"(?<![a-z])cum", re.IGNORECASE)


def read_counts(table: Table, names: list[str]) -> pd.DataFrame:
    """Read the columns that count subjects. Each must hold whole numbers, and has NaN where one is missing."""
    counts = {}
    for name in names:
        values = table.column(name, "measure", case="keep")
        bad = values.dropna()
        if values.dtype.kind in "iuf":
            bad = bad.astype(float)
            bad = bad[(bad < 0) | (bad != bad.round()) | np.isinf(bad)]
        if len(bad):
            raise ValueError(
                f"column {name!r} counts subjects, so it must hold whole numbers from 0; got {cell_list(bad)}. "
                "Weights and percentages are not supported."
            )
        counts[name] = values.astype(float)
    return pd.DataFrame(counts, pd.Index(table.rows))


def expand(status: Status, counts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each subject, the position of its row and whether it has the event. A row's events come first."""
    sizes = counts.sum(axis=1)
    if sizes.sum() > limits.MAX_ROWS:
        raise ValueError(
            f"the counts add up to {sizes.sum():,.12g} subjects, and the limit is {limits.MAX_ROWS:,}. "
            f"The most are {cell_list(sizes.nlargest(1))}."
        )
    n_events = np.where(status.is_event, counts.iloc[:, 0], 0)
    # Run 2i holds the events of row i, and run 2i + 1 holds its censorings.
    runs = np.column_stack([n_events, sizes - n_events]).ravel().astype(int)
    positions, is_censored = np.divmod(np.repeat(np.arange(len(runs)), runs), 2)
    return positions, is_censored == 0


def question_counts(
    table: Table, columns: Columns, counts: pd.DataFrame, time: pd.Series, groupings: list[pd.Series]
) -> None:
    """Warn of running totals, which count a subject in many rows, and of censored subjects who are not counted."""
    unused = [name for name in table.names if _CENSORED.match(name) and name not in columns.used]
    if unused and columns.event is None and len(columns.counts) == 1:
        warn(
            f"nobody is taken as censored. If column {unused[0]!r} counts those who are, "
            f"add {table.options.hint('censored_count', unused[0])}."
        )
    for name in filter(_CUMULATIVE.search, counts):
        warn(
            f"column {name!r} is named like a running total, but each row's count is taken as new subjects. "
            "If it is one, give the differences from row to row."
        )
    if counts.shape[1] == 2 and _holds_the_remaining(counts, time, groupings):
        warn(
            f"column {counts.columns[1]!r} seems to count those who remain, but each row's count is taken as "
            "newly censored. If so, give only those who leave at each time, and those who remain at the last."
        )


def _holds_the_remaining(counts: pd.DataFrame, time: pd.Series, groupings: list[pd.Series]) -> bool:
    """Whether the column of censorings seems to count those who remain.

    Its name may say so, or it may fall by just the number of events from one time to the next.
    """
    if _REMAINING.match(counts.columns[1]) and (counts.iloc[:, 1][time < time.max()] > 0).mean() > 0.5:
        return True
    codes = [values.cat.codes.to_numpy() for values in groupings]
    order = np.lexsort([time.to_numpy(), *codes])
    events, censored = counts.to_numpy()[order].T
    follows = np.logical_and.reduce([np.diff(time.to_numpy()[order]) > 0, *(np.diff(c[order]) == 0 for c in codes)])
    falls = -np.diff(censored)[follows]
    return (falls > 0).sum() >= 3 and any((falls == lost[follows]).mean() >= 0.9 for lost in (events[1:], events[:-1]))
