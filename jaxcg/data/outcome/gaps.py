"""Deals with rows that lack part of the outcome. They are refused, with the safest advice first, or left out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.doubts import names_causes, says_no_event
from jaxcg.data.outcome.events import Status
from jaxcg.data.outcome.follow_up import check_times, second_column, time_sources
from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.rows import blank_rows, labels_of, taken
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
        labels = {name: taken(values, rows) for name, values in self.labels.items()}
        time = taken(self.time, rows)
        return Records(self.table.keep(rows), time, self.status.take(rows), taken(self.counts, rows), labels)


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
        readings = [*_blank_statuses(records, options), *_other_blanks(records, columns, options)]
        if columns.event and not columns.censoring:
            readings += _one_sided_times(records, columns, options)
        if not options.drop_missing:
            raise _refusal(records, columns, gaps, readings)
        if not complete.any():
            raise no_row(records.table)
        _question_dropping(records, complete, readings)
    for names, rows in time_sources(columns, records.status):
        check_times(taken(records.time, rows & complete), names)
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
            excused |= blank_rows(table, reason)
        gaps[repr(columns.dropout)] = reason.isna().to_numpy() & ~excused
    return gaps | {repr(name): values.isna().to_numpy() for name, values in (*counts.items(), *labels.items())}


def _blank_statuses(records: Records, options: OutcomeOptions) -> Iterator[_Reading]:
    """Yield what a missing status may mean, other than that it is not known."""
    table = records.table
    status = records.status
    values = status.values
    unknown = ~status.is_event & ~status.is_censored
    if values is None or not unknown.any():
        return
    if options.blank_censored:
        words = table.declared_missing(str(values.name))[unknown].dropna().unique()
        if options.event_value:
            remedy = "leave it out of {na}"
        else:
            remedy = "give it as {censored_value} in place of {na}"
        remedy = table.options.phrase(remedy)
        if values.cat.categories.dtype.kind != "O":
            remedy += f", and add {table.options.hint('text', values.name)}"
        yield _Reading(f"If {listing(words)} means no event, {remedy}.", False)
        return
    blank = unknown & blank_rows(table, values)
    if blank.any():
        if options.censored is not None and not status.is_event.any():
            yield _Reading(f"If a blank in {values.name!r} means the event, write 0 there.", True)
            return
        has_own_label = any(map(says_no_event, labels_of(values))) and status.is_censored.any()
        is_likely = not has_own_label and (blank.mean() >= 0.2 or names_causes(values.name))
        flag = table.options.hint("blank_censored", True)
        yield _Reading(f"If a blank in {values.name!r} means no event, add {flag}.", is_likely)


def _other_blanks(records: Records, columns: Columns, options: OutcomeOptions) -> Iterator[_Reading]:
    """Yield what a blank drop-out flag, count or time may mean, other than that it is not known."""
    table, time, status, counts, _ = records
    reason = status.reason
    if reason is not None and columns.dropout and not options.dropout_value and status.is_dropout is not None:
        yes = labels_of(reason[status.is_dropout])
        if yes and (blank_rows(table, reason) & status.is_censored & ~status.is_late).any():
            advice = f"If a blank in {reason.name!r} means no drop-out, add {table.options.hint('dropout_value', yes)}."
            yield _Reading(advice, len(yes) == len(labels_of(reason)))
    if counts.isna().any(axis=None):
        yield _Reading("If a blank count means none, write 0 there.", True)
    if options.all_events and time.isna().any() and options.cutoff is None:
        if options.time is None:
            remedy = "{cutoff:DATE}"
        else:
            remedy = "{blank_censored:True} and {censoring_time:COL}"
        remedy = table.options.phrase(f"{remedy} in place of {{all_events}}")
        yield _Reading(f"If a blank in {columns.times[-1]!r} means no event, use {remedy}.", True)


def _one_sided_times(records: Records, columns: Columns, options: OutcomeOptions) -> Iterator[_Reading]:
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
    found = second_column(table, times, gaps, worse, [name for name in table.names if name not in columns.used])
    if found is None and share[worse] <= 0.5:
        return
    if len(times) == 1:
        first, second = ("time", "censoring_time")
    else:
        first, second = ("end", "censoring_end")
    if worse:
        settings = {first: found or "COL", second: times[-1]}
    else:
        settings = {second: found or "COL"}
    advice = (
        f"{times[-1]!r} is missing in {gaps.sum():,} of the {outcomes[worse].sum():,} rows "
        f"{'with' if worse else 'without'} the event. "
        f"If another column holds their follow-up, use {table.options.hints(**settings)}."
    )
    if len(times) == 2 and not (worse or found or options.cutoff):
        advice += table.options.phrase(" If it ended on one day for all, use {cutoff:DATE}.")
    yield _Reading(advice, True, is_certain=found is not None)


def _refusal(records: Records, columns: Columns, gaps: dict[str, np.ndarray], readings: list[_Reading]) -> ValueError:
    """Make the error that lists the missing values, with the ways to keep their rows before the way to drop them."""
    table = records.table
    drop = table.options.hint("drop_missing", True)
    places = "; ".join(f"{name} in {row_list(table.rows[gap])}" for name, gap in gaps.items() if gap.any())
    advice = [reading.advice for reading in readings]
    for name, values in records.labels.items():
        if name != columns.subject:
            words = [w for w in table.stored(name)[values.isna()].unique() if isinstance(w, str) and w.isalpha()]
            is_coded = any(text[0].isdigit() for text in labels_of(values))
            if words and not set(words) & set(table.options.na) and not is_coded:
                advice.append(f"If {listing(words)} is a label in {name!r}, use {table.options.hint('text', name)}.")
    if not any(reading.is_likely for reading in readings):
        fill = "Otherwise fill" if advice else "Fill"
        advice.append(f"{fill} them in, or leave those rows out with {drop}.")
    elif not any(reading.is_certain for reading in readings):
        advice.append(f"If the values are not known, {drop} leaves those rows out, which can bias every result.")
    return ValueError(f"values are missing: {places}. {' '.join(advice)}")


def _question_dropping(records: Records, complete: np.ndarray, readings: list[_Reading]) -> None:
    """Warn if leaving out the incomplete rows loses most of an outcome, or blanks that may have a meaning."""
    status = records.status
    losses = []
    for is_event, rows in status.outcomes.items():
        lost = (rows & ~complete).sum()
        if 2 * lost > rows.sum():
            losses.append(f"{lost:,} of the {rows.sum():,} rows {'with' if is_event else 'without'} the event")
    dropped = count_of(int((~complete).sum()), "row")
    if not (status.is_event | status.is_censored).all() and not status.is_censored[complete].any():
        losses.append(f"{dropped} and keeps no censored one")
    if any(reading.is_likely for reading in readings):
        losses.append(f"{dropped} whose blanks may have a meaning")
    if losses:
        drop = records.table.options.hint("drop_missing", True)
        sentences = [f"{drop} leaves out {losses[0]}, which can bias every result."]
        warn(" ".join(sentences + [reading.advice for reading in readings]))
