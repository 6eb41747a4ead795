"""Which column plays which part in an outcome, and whether the options fit together."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.table import Table
from jaxcg.runtime.wording import listing


class Columns(NamedTuple):
    """Names, as the table spells them."""

    times: list[str]
    """One column of times, or those of the start and end dates."""
    censoring: str | None
    """For rows without the event, it takes the place of the last of `times`."""
    event: str
    dropout: str | None
    """The drop-outs' column, unless it is the event's."""
    group: str | None
    strata: list[str]
    subject: str | None

    @property
    def used(self) -> list[str]:
        names = *self.times, self.censoring, self.event, self.dropout, self.group, *self.strata, self.subject
        return [name for name in names if name]


def find_columns(table: Table, options: OutcomeOptions, group: str | None, strata: Sequence[str]) -> Columns:
    def find(*names: str | None) -> str | None:
        return next((table.find(name) for name in names if name is not None), None)

    times = _time_columns(table, options)
    event = _event_column(table, options)
    dropout = find(options.dropout)
    columns = Columns(
        times=times,
        censoring=find(options.censoring_time, options.censoring_end),
        event=event,
        dropout=None if dropout == event else dropout,
        group=find(group),
        strata=table.find_all(strata),
        subject=find(options.id),
    )
    used = columns.used
    if len(set(used)) < len(used):
        twice = max(used, key=used.count)
        raise ValueError(f"{twice!r} is given twice, but time, event, group and the rest need a column of their own.")
    return columns


def refusal(table: Table, text: str) -> ValueError:
    """An error about the options in braces, for which the user has to choose a column."""
    return ValueError(f"{table.options.phrase(text)} The columns are {listing(table.names, 30)}.")


def _time_columns(table: Table, options: OutcomeOptions) -> list[str]:
    phrase = table.options.phrase
    times = [name for name in (options.time, options.start, options.end) if name is not None]
    if len(times) != (2 if options.time is None else 1):
        raise refusal(table, "give the follow-up either as {time:COL}, or as {start:COL} and {end:COL}.")
    if options.censoring_end is not None and options.time is not None:
        raise ValueError(phrase("{censoring_end} goes with {start} and {end}. With {time}, use {censoring_time}."))
    if options.censoring_time is not None and options.time is None:
        raise ValueError(phrase("{censoring_time} goes with {time}. With {start} and {end}, use {censoring_end}."))
    return [table.find(name) for name in times]


def _event_column(table: Table, options: OutcomeOptions) -> str:
    names = [name for name in (options.event, options.censored) if name is not None]
    if len(names) != 1:
        raise refusal(table, "give either {event:COL} (1 = event) or {censored:COL} (1 = censored).")
    return table.find(names[0])
