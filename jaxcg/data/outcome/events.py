"""Reads from a table's columns which rows are events, censorings and drop-outs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.outcome import doubts
from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.rows import (
    blank_rows,
    held,
    holding,
    label,
    labels_of,
    matches,
    said_unknown,
    taken,
    truth,
)
from jaxcg.data.table import Table
from jaxcg.runtime.wording import count_of, frequencies, listing, row_list


class Status(NamedTuple):
    """How each row's follow-up ended.

    A row that is neither an event nor censored has a missing status. A row that counts several subjects may be both.
    """

    is_event: np.ndarray
    is_censored: np.ndarray
    is_late: np.ndarray
    """Marks the rows that are censored because they end after the cutoff, whatever their columns say."""
    values: pd.Series | None = None
    """The column of statuses."""
    reason: pd.Series | None = None
    """The column that marks the drop-outs, which may be the column of statuses."""
    is_dropout: np.ndarray | None = None

    @property
    def outcomes(self) -> dict[bool, np.ndarray]:
        """The rows with the event under True, and the censored rows under False."""
        return {True: self.is_event, False: self.is_censored}

    @property
    def parts(self) -> list[pd.Series]:
        """The columns that were read, once each."""
        return list({part.name: part for part in (self.values, self.reason) if part is not None}.values())

    def take(self, rows: np.ndarray) -> "Status":
        """The status of the rows that `rows` marks."""
        return self._replace(**{name: taken(part, rows) for name, part in self._asdict().items() if part is not None})


def read_status(table: Table, columns: Columns, options: OutcomeOptions, counts: pd.DataFrame) -> Status:
    """Read each row's status: from its column of statuses, or else from its counts or from a blank time."""
    nobody = np.zeros(len(table), dtype=bool)
    reason = is_dropout = values = None
    dropout_column = columns.dropout or columns.event
    if options.given("dropout", "dropout_value") and dropout_column:
        reason = table.column(dropout_column, "levels", case="merge")
        if len(columns.counts) == 2 and not options.dropout_value:
            _refuse_counted_dropouts(table, reason, counts.iloc[:, 1])
        is_dropout = _dropouts(table, reason, options.dropout_value)
    if columns.event is not None:
        values = table.column(columns.event, "levels", case="merge")
        named_dropouts = nobody
        if is_dropout is not None and not columns.dropout:
            named_dropouts = is_dropout
        is_event = _events(table, values, options, named_dropouts)
        is_known = values.notna().to_numpy()
        if options.blank_censored:
            is_known = is_known | blank_rows(table, values)
        is_censored = is_known & ~is_event
    elif columns.counts:
        is_event = counts.iloc[:, 0].to_numpy() > 0
        is_censored = counts.iloc[:, 1:].sum(axis=1).to_numpy() > 0
    elif options.all_events:
        is_event = ~nobody
        is_censored = nobody
    else:
        companions = [*columns.times, *filter(None, [columns.censoring])]
        is_event = table.column(columns.times[-1], "measure", case="keep", companions=companions).notna().to_numpy()
        is_censored = ~is_event & ~said_unknown(table, columns.times[-1])
    return Status(is_event, is_censored, nobody, values, reason, is_dropout)


def _flags(table: Table, values: pd.Series, exempt: np.ndarray | bool = False) -> tuple[np.ndarray, np.ndarray] | None:
    """Mark the rows that say yes and those that say no. Return None if a row that is not `exempt` says neither.

    The labels are tried first, and then the codes behind them.
    """
    for coding in (values, table.codes(str(values.name))):
        if coding is not None:
            coding = coding.astype("category")
            present = values.notna().to_numpy()
            levels = coding.cat.categories.tolist()
            yes, no = (holding(coding, [v for v in levels if truth(v) is flag]) & present for flag in (True, False))
            if (yes | no | ~present | exempt).all():
                return yes, no
    return None


def _named(table: Table, values: pd.Series, wanted: Sequence[str], option: str) -> np.ndarray:
    """Mark the rows that hold one of the values `wanted`, which the user gave as `option`."""
    if not wanted:
        return np.zeros(len(values), dtype=bool)
    return np.logical_or.reduce(matches(table, values, wanted, option))


def _not_a_flag(values: pd.Series, advice: str) -> ValueError:
    return ValueError(
        f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {frequencies(values)}. {advice}"
    )


def _refuse_counted_dropouts(table: Table, values: pd.Series, n_censored: pd.Series) -> None:
    """Refuse a drop-out flag that seems to hold numbers of subjects."""
    if values.cat.categories.dtype.kind in "iuf" and (values.astype(float) > n_censored.clip(upper=1)).any():
        raise ValueError(
            f"column {values.name!r} seems to count drop-outs, but {table.options.mention('dropout')} marks all the "
            f"subjects of a row in {n_censored.name!r}. Give the drop-outs rows of their own, and mark those with 1."
        )


def _dropouts(table: Table, values: pd.Series, dropout_values: Sequence[str]) -> np.ndarray:
    """Mark the drop-outs: the rows with one of the named values, or else those that say yes."""
    if dropout_values:
        return _named(table, values, dropout_values, "dropout_value")
    flags = _flags(table, values)
    if flags:
        return flags[0]
    raise _not_a_flag(
        values, table.options.phrase("Name the value or values that mean a drop-out with {dropout_value}.")
    )


def _events(table: Table, values: pd.Series, options: OutcomeOptions, is_dropout: np.ndarray) -> np.ndarray:
    """Whether each row is an event. `is_dropout` holds the rows whose value was named as a drop-out."""
    is_censoring = options.censored is not None
    if not (is_censoring or options.given("event_value", "censored_value")):
        doubts.question_name(table, values)
    named_censored = _named(table, values, options.censored_value, "censored_value")
    rest = values.notna().to_numpy() & ~named_censored & ~is_dropout
    flags = None
    if not options.event_value and not options.censored_value:
        flags = _flags(table, values, is_dropout)
    if options.event_value:
        is_event = _named(table, values, options.event_value, "event_value")
        if options.censored_value:
            _check_named_once(table, values, twice=is_event & named_censored, never=rest & ~is_event)
        doubts.question_named_events(table, values, is_event, rest & ~is_event, is_censoring)
    elif flags:
        yes, no = flags
        is_event = no if is_censoring else yes
        doubts.question_flags(table, values, is_event)
    elif options.censored_value or (options.blank_censored and not is_censoring):
        is_event = rest
        doubts.question_other_events(table, values, is_event, named_censored, is_censoring)
    else:
        raise _not_a_flag(values, _ways_to_decode(table, values, is_censoring))
    return is_event


def _check_named_once(table: Table, values: pd.Series, twice: np.ndarray, never: np.ndarray) -> None:
    """Refuse a value that is named both as an event and as censored, or as neither."""
    for rows, fault in ((twice, "both of {event_value} and"), (never, "neither {event_value} nor")):
        if rows.any():
            raise ValueError(
                f"in column {values.name!r}, {listing(labels_of(values[rows]))} is named by "
                + table.options.phrase(
                    f"{fault} {{censored_value}}. Name each value once, or give only one of the two."
                )
            )


def _ways_to_decode(table: Table, values: pd.Series, is_censoring: bool) -> str:
    """The advice for a column of statuses that is no plain flag, fitted to what it holds."""
    levels = held(values)
    advice = (
        "Name the value or values that mean an event with {event_value}; all others count as censored. "
        "Or name the censored with {censored_value}."
    )
    if is_censoring and 0 in levels:
        advice += " In CDISC's CNSR, an event is {event_value:0}."
    if not is_censoring and blank_rows(table, values).any():
        advice = "If a blank means no event and all else is one, add {blank_censored:True}. " + advice
    advice = table.options.phrase(advice)
    if not is_censoring and all(label(level).isdigit() for level in levels) and max(map(int, levels)) > 2:
        advice += f" If they are numbers of subjects, use {table.options.hint('event_count', values.name)}"
        advice += table.options.phrase(" and {censored_count:COL} in place of {event}.")
    return advice


def let_events_stand(table: Table, status: Status, options: OutcomeOptions) -> tuple[Status, list[str]]:
    """Settle the rows that have both the event and a drop-out, and return the status with notes for the user.

    A reason for leaving treatment does not undo a later event. A flag that contradicts the event is refused.
    """
    reason = status.reason
    if reason is None or status.is_dropout is None:
        return status, []
    both = status.is_dropout & ~status.is_censored
    if not both.any():
        return status, []
    rows = row_list(reason.index[both])
    is_apart = status.values is None or status.values.name != reason.name
    if is_apart and options.dropout_value:
        note = f"Note: in {count_of(int(both.sum()), 'row')} with the event, {reason.name!r} gives a drop-out ({rows})."
        return status._replace(is_dropout=status.is_dropout & ~both), [f"{note} The event stands."]
    if status.values is None:
        source = "the row"
    else:
        source = repr(status.values.name)
    fault = (
        f"a subject has the event or drops out, but {source} gives an event and {reason.name!r} a drop-out in {rows}."
    )
    if is_apart:
        fault += f" If the event stands, add {table.options.hint('dropout_value', labels_of(reason[both]))}."
    raise ValueError(fault)


def question_status(table: Table, status: Status, options: OutcomeOptions) -> None:
    """Warn of values that no option named, and that seem not to mean what they are counted as."""
    values = status.values
    reason = status.reason
    is_dropout = status.is_dropout
    censored = status.is_censored & ~status.is_late
    is_shared = values is not None and reason is not None and values.name == reason.name
    if values is not None and not options.censored_value:
        if is_shared and is_dropout is not None:
            rows = censored & ~is_dropout
        else:
            rows = censored
        if is_shared:
            counted_as = "administrative censoring"
        else:
            counted_as = "censored"
        doubts.question_unknown(table, values, rows, counted_as, options.blank_censored)
    if values is not None and not options.event_value and options.given("censored_value", "blank_censored"):
        doubts.question_unknown(table, values, status.is_event, "an event", options.blank_censored)
    if reason is None or is_dropout is None:
        return
    if not is_shared:
        doubts.question_unknown(table, reason, censored & ~is_dropout, "administrative censoring", True)
    if options.dropout_value:
        doubts.question_dropouts(table, reason, options.dropout_value, censored | (status.is_event & is_shared))


def describe_coding(columns: Columns, options: OutcomeOptions, status: Status, counts: pd.DataFrame) -> str:
    """Say what was counted as what, as in ``status: event = 2 (9 rows); censored = 0 (5 rows)``.

    A column is named before the first outcome that it tells.
    """

    def rows_of(text: str, rows: np.ndarray) -> str:
        if not rows.any():
            return ""
        return f"{text} ({count_of(int(rows.sum()), 'row')})"

    def levels(values: pd.Series, rows: np.ndarray) -> tuple[object, str]:
        texts = frequencies(values[rows]), rows_of("blank", rows & values.isna().to_numpy())
        return values.name, ", ".join(filter(None, texts))

    censored = status.is_censored & ~status.is_late
    if status.values is not None:
        kinds = {"event": levels(status.values, status.is_event), "censored": levels(status.values, censored)}
    elif columns.counts:
        totals = counts[~status.is_late].sum()
        kinds = {
            kind: (name, count_of(int(total), "subject"))
            for kind, (name, total) in zip(("event", "censored"), totals.items(), strict=False)
        }
    else:
        kinds = {"event": (columns.times[-1], rows_of("a time" if options.time else "a date", status.is_event))}
        kinds["censored"] = columns.times[-1], rows_of("blank", censored)
    if status.reason is not None and status.is_dropout is not None:
        if status.values is not None or not columns.counts:
            del kinds["censored"]
        kinds["drop-out"] = levels(status.reason, status.is_dropout)
        kinds["administrative"] = levels(status.reason, censored & ~status.is_dropout)
    parts = []
    previous = None
    for kind, (name, text) in kinds.items():
        part = f"{kind} = {text or 'none'}"
        if name != previous:
            part = f"{name}: {part}"
        parts.append(part)
        previous = name
    return "; ".join(filter(None, [*parts, rows_of(f"censored for ending after {options.cutoff}", status.is_late)]))
