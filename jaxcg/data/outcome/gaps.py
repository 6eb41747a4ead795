"""Deals with rows that lack part of the outcome. They are refused, with the safest advice first, or left out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.events import Status
from jaxcg.data.outcome.follow_up import attempt_times, check_times, time_sources
from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.rows import labels_of
from jaxcg.data.table import Table
from jaxcg.runtime.wording import count_of, listing, row_list, warn


class Records(NamedTuple):
    """The time, status, counts and labels that were read from each row of a table."""

    table: Table
    time: pd.Series
    status: Status
    counts: pd.DataFrame
    labels: dict[str, pd.Series]
    """The columns of the group, the strata and the subject, by name."""

    def take(self, rows: np.ndarray) -> "Records":
        """The records of the rows that `rows` marks."""
        labels = {name: values[rows] for name, values in self.labels.items()}
        return Records(self.table.take(rows), self.time[rows], self.status.take(rows), self.counts[rows], labels)


class _Reading(NamedTuple):
    """A meaning that some blanks may have, under which their rows could be kept."""

    advice: str
    is_likely: bool
    """Whether leaving the rows out deserves a warning."""
    is_certain: bool = False
    """Whether leaving them out is not even worth offering."""


def no_row(table: Table) -> ValueError:
    """Make the error for a table of which no row is left."""
    text = "no row is left: each lacks a time, event or group, or is ruled out by {where} or {groups}."
    return ValueError(table.options.phrase(text))


def complete_records(records: Records, columns: Columns, options: OutcomeOptions) -> Records:
    """Return the records that lack nothing, with their times checked. Others are refused, or dropped on request."""
    gaps = _find_gaps(records, columns, options)
    complete = ~np.logical_or.reduce(list(gaps.values()))
    if not complete.all():
        readings = list(_readings(records, columns, options))
        if columns.event and not columns.censoring:
            readings += _one_sided_times(records, columns)
        if not options.drop_missing:
            raise _refusal(records.table, gaps, readings)
        if not complete.any():
            raise no_row(records.table)
        _question_dropping(records, complete, readings)
    for names, rows in time_sources(columns, records.status):
        check_times(records.time[rows & complete], names)
    return records.take(complete)


def _find_gaps(records: Records, columns: Columns, options: OutcomeOptions) -> dict[str, np.ndarray]:
    """The rows in which each column, as a message names it, lacks a value that is needed."""
    table, time, status, counts, labels = records
    gaps = {
        " or ".join(map(repr, names)): time.isna().to_numpy() & rows for names, rows in time_sources(columns, status)
    }
    if columns.event or not columns.counts:
        name = repr(columns.event or columns.times[-1])
        gaps[name] = gaps.get(name, False) | ~(status.is_event | status.is_censored)
    reason = status.reason
    if columns.dropout and reason is not None:
        excused = status.is_late | (status.is_event & ~status.is_censored)
        if options.dropout_value:
            excused |= table.blanks(columns.dropout)
        gaps[repr(columns.dropout)] = reason.isna().to_numpy() & ~excused
    return gaps | {repr(name): values.isna().to_numpy() for name, values in (*counts.items(), *labels.items())}


def _readings(records: Records, columns: Columns, options: OutcomeOptions) -> Iterator[_Reading]:
    """Yield what a missing status, drop-out flag, count, time or label may mean, other than that it is not known."""
    table, time, status, counts, labels = records
    hint = table.options.hint
    phrase = table.options.phrase
    name = columns.event or columns.times[-1]
    unknown = ~status.is_event & ~status.is_censored
    if unknown.any() and (options.blank_censored or not (columns.event or columns.counts)):
        words = table.stored(name)[unknown].unique().tolist()
        place = phrase(" in place of {na}") if columns.event else ""
        yield _Reading(f"If {listing(words)} means no event, give {hint('censored_value', words)}{place}.", False)
    elif columns.event and (unknown & table.blanks(name)).any():
        if options.censored is not None and not status.is_event.any():
            yield _Reading(f"If a blank in {name!r} means the event, write 0 there.", True)
        else:
            # A label that was merely left over, such as another cause of death, may not be the code of the censored.
            is_left_over = bool(options.event_value) and not options.censored_value
            is_likely = not status.is_censored.any() or (is_left_over and unknown.sum() > status.is_censored.sum())
            yield _Reading(f"If a blank in {name!r} means no event, add {hint('blank_censored', True)}.", is_likely)
    reason = status.reason
    if reason is not None and columns.dropout and not options.dropout_value and status.is_dropout is not None:
        yes = labels_of(reason[status.is_dropout])
        if yes and (table.blanks(columns.dropout) & status.is_censored & ~status.is_late).any():
            advice = f"If a blank in {reason.name!r} means no drop-out, add {hint('dropout_value', yes)}."
            yield _Reading(advice, len(yes) == len(labels_of(reason)))
    if counts.isna().any(axis=None):
        yield _Reading("If a blank count means none, write 0 there.", True)
    if time.isna().any() and options.all_events and options.cutoff is None:
        remedy = phrase("{blank_censored:True} and {censoring_time:COL}" if options.time else "{cutoff:DATE}")
        yield _Reading(f"If a blank in {name!r} means no event, use {remedy} in place of {hint('all_events')}.", True)
    for name, values in labels.items():
        words = [
            word for word in table.stored(name)[values.isna()].unique() if isinstance(word, str) and word.isalpha()
        ]
        if words and not set(words) & set(table.options.na) and not any(str(v)[0].isdigit() for v in values.dropna()):
            yield _Reading(f"If {listing(words)} is a label in {name!r}, use {hint('text', name)}.", False)


def _one_sided_times(records: Records, columns: Columns) -> Iterator[_Reading]:
    """Yield advice if times are missing mostly for one outcome. Registries often keep the two in separate columns."""
    table = records.table
    times = columns.times
    no_time = records.time.isna().to_numpy()
    outcomes = records.status.outcomes
    share = {is_event: no_time[rows].mean() if rows.any() else 0 for is_event, rows in outcomes.items()}
    worse = bool(share[True] > share[False])  # This is the outcome that lacks more times: True for the event.
    if share[worse] < 0.25 or share[worse] < 2 * share[not worse]:
        return
    gaps = no_time & outcomes[worse]

    def fills_gaps(name: str) -> bool:
        """Whether a column has times in most of the gaps, and far less often in the other rows."""
        filled = attempt_times(table, [*times[:-1], name], times).notna().to_numpy()
        return bool(filled[gaps].mean() > 0.5 and filled[~gaps].sum() <= 0.6 * (~gaps).sum())

    found = next((name for name in table.names[:500] if name not in columns.used and fills_gaps(name)), None)
    if found is None and share[worse] <= 0.5:
        return
    first, second = ("time", "censoring_time") if len(times) == 1 else ("end", "censoring_end")
    settings = {first: found or "COL", second: times[-1]} if worse else {second: found or "COL"}
    advice = (
        f"{times[-1]!r} is missing in {gaps.sum():,} of the {outcomes[worse].sum():,} rows "
        f"{'with' if worse else 'without'} the event. "
        f"If another column holds their follow-up, use {table.options.hints(**settings)}."
    )
    if len(times) == 2 and not (worse or found):
        advice += table.options.phrase(" If it ended on one day for all, use {cutoff:DATE}.")
    yield _Reading(advice, True, is_certain=found is not None)


def _refusal(table: Table, gaps: dict[str, np.ndarray], readings: list[_Reading]) -> ValueError:
    """Make the error that lists the missing values, with the ways to keep their rows before the way to drop them."""
    drop = table.options.hint("drop_missing", True)
    places = "; ".join(f"{name} in {row_list(table.rows[gap])}" for name, gap in gaps.items() if gap.any())
    advice = [reading.advice for reading in readings]
    if not any(reading.is_likely for reading in readings):
        advice.append(f"{'Otherwise fill' if advice else 'Fill'} them in, or leave those rows out with {drop}.")
    elif not any(reading.is_certain for reading in readings):
        advice.append(f"If the values are not known, {drop} leaves those rows out, which can bias every result.")
    return ValueError(f"values are missing: {places}. {' '.join(advice)}")


def _question_dropping(records: Records, complete: np.ndarray, readings: list[_Reading]) -> None:
    """Warn if leaving out the incomplete rows loses most of an outcome, or blanks that may have a meaning.

    The result is then right only if the values are missing by chance, which no file can show.
    """
    losses = [
        f"{(rows & ~complete).sum():,} of the {rows.sum():,} rows {'with' if is_event else 'without'} the event"
        for is_event, rows in records.status.outcomes.items()
        if 2 * (rows & ~complete).sum() > rows.sum()
    ]
    if any(reading.is_likely for reading in readings):
        losses.append(f"{count_of(int((~complete).sum()), 'row')} whose blanks may have a meaning")
    if losses:
        drop = records.table.options.hint("drop_missing", True)
        sentences = [f"{drop} leaves out {losses[0]}, which can bias every result."]
        warn(" ".join(sentences + [reading.advice for reading in readings]))
