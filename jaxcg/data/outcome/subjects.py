"""The subjects to analyse: which rows count, and their checked outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns, find_columns, refusal
from jaxcg.data.outcome.counts import expand, question_counts, read_counts
from jaxcg.data.outcome.cutoff import censor_at_cutoff
from jaxcg.data.outcome.events import describe_coding, let_events_stand, question_status, read_status
from jaxcg.data.outcome.follow_up import follow_up
from jaxcg.data.outcome.gaps import Records, complete_records, no_row
from jaxcg.data.outcome.intervals import chained_rows, question_late_entry
from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.repeats import disagreement, first_rows, one_row_each, question_repeats, subject_ids
from jaxcg.data.outcome.rows import held, label, rows_of_groups, rows_where
from jaxcg.data.table import Table
from jaxcg.runtime.wording import count_of, row_list


@dataclass(frozen=True)
class Subjects:
    """The subjects that a table holds, with their checked outcome and an account of how it was read."""

    table: Table
    """The table with a row for each subject. A row of the file that stands for several subjects is repeated."""
    time: np.ndarray
    event: np.ndarray
    dropout: np.ndarray | None
    group: pd.Categorical | None
    used: list[str]
    """The columns that gave the outcome or chose the rows."""
    time_label: str
    """The name of the time axis in pictures."""
    coding: str
    """Which values were taken for events, in words."""
    n_dropped: int
    strata: pd.Categorical | None = None
    """Each subject's stratum, such as ``sex=f, stage=2``."""
    repeats: tuple[Table, pd.Series] | None = None
    """If some subjects have several rows, this is the table of all the rows, and the id of each row's subject."""
    notes: Sequence[str] = ()
    """What was done to the rows, for the user to read."""

    def covariates(self, names: Sequence[str]) -> pd.DataFrame:
        """These columns, with a row for each subject."""
        if self.repeats is None:
            return self.table.frame(names)
        table, ids = self.repeats
        frame = table.frame(names)
        first = first_rows(ids)
        for name in frame:
            found = disagreement(ids, first, frame[name])
            if found:
                raise ValueError(f"{found}. A covariate needs one value for each subject.")
        return frame.iloc[np.unique(first)].reset_index(drop=True)

    def to_dict(self) -> dict[str, str | int]:
        """What a JSON result should record of how the file was read."""
        return {"event_coding": self.coding, "n_dropped": self.n_dropped}


def select_subjects(
    table: Table,
    options: OutcomeOptions,
    group: str | None = None,
    groups: Sequence[str] = (),
    strata: Sequence[str] = (),
) -> Subjects:
    """Choose the rows, read them, settle those that are incomplete, and count each subject once."""
    columns = find_columns(table, options, group, strata)
    if groups and group is None:
        raise refusal(table, "{groups} picks labels from a column, which {group:COL} must name.")
    table, filters = rows_where(table, options.where)
    records = _read_records(table, columns, options, groups)
    n_read = len(records.table)
    records, notes = _up_to_cutoff(records, columns, options)
    n_entered = len(records.table)
    records = complete_records(records, columns, options)
    n_rows = len(records.table)
    if options.drop_missing and n_rows < n_entered:
        notes.append(f"Dropped {count_of(n_entered - n_rows, 'row')} with missing values; {n_rows:,} remain.")
    records, repeats = _merge_repeats(records, columns)
    status, standing = let_events_stand(records.table, records.status, options)
    _question(records._replace(status=status), columns, options)

    table, time, _, counts, labels = records
    at: np.ndarray | slice = slice(None)
    event = status.is_event
    if columns.counts:
        at, event = expand(status, counts)
        table = table.repeat(at)
    if columns.counts or repeats:
        notes.append(f"Counted {count_of(n_rows, 'row')} as {count_of(table, 'subject')}.")
    return Subjects(
        table=table,
        time=time.to_numpy(dtype=float)[at],
        event=event,
        dropout=None if status.is_dropout is None else status.is_dropout[at] & ~event,
        group=_categorical(labels[columns.group])[at] if columns.group else None,
        used=columns.used + filters,
        time_label=columns.times[0] if len(columns.times) == 1 else "days",
        coding=describe_coding(columns, options, status, counts),
        n_dropped=n_read - n_rows,
        strata=_strata([labels[name] for name in columns.strata])[at] if columns.strata else None,
        repeats=repeats,
        notes=notes + standing,
    )


def _read_records(table: Table, columns: Columns, options: OutcomeOptions, groups: Sequence[str]) -> Records:
    """Read each row's group, counts, status, time, strata and id. Rows that count no subject are left out."""
    labels = {}
    if columns.group:
        table, labels[columns.group] = rows_of_groups(table, columns.group, groups)
    if not len(table):
        raise no_row(table)
    counts = read_counts(table, columns.counts)
    status = read_status(table, columns, options, counts)
    time = follow_up(table, columns.times, columns.censoring, status.is_event).rename(columns.times[-1])
    labels |= {name: table.column(name, "levels") for name in columns.strata}
    if columns.subject:
        labels[columns.subject] = subject_ids(table, columns.subject)
    records = Records(table, time, status, counts, labels)
    if not columns.counts:
        return records
    has_subjects = (counts != 0).any(axis=1).to_numpy()
    if not has_subjects.any():
        raise ValueError("every count is 0, so there is no subject.")
    return records.take(has_subjects)


def _up_to_cutoff(records: Records, columns: Columns, options: OutcomeOptions) -> tuple[Records, list[str]]:
    """Censor the records at the cutoff, if there is one, and return them with notes for the user."""
    if options.cutoff is None:
        return records, []
    table = records.table
    time, status, starts_late = censor_at_cutoff(table, columns, options.cutoff, records.time, records.status)
    records = records._replace(time=time, status=status)
    if not starts_late.any():
        return records, []
    fault = f"{columns.times[0]!r} is later than the cutoff, {options.cutoff},"
    if starts_late.all():
        raise ValueError(f"{fault} in every row.")
    if not options.drop_missing:
        raise ValueError(
            f"{fault} in {row_list(table.rows[starts_late])}, so there is no follow-up. Check the dates. "
            f"If they are right, leave those rows out with {table.options.hint('drop_missing', True)}."
        )
    note = f"Dropped {count_of(int(starts_late.sum()), 'row')} for starting after the cutoff."
    return records.take(~starts_late), [note]


def _merge_repeats(records: Records, columns: Columns) -> tuple[Records, tuple[Table, pd.Series] | None]:
    """Keep one row for each subject, and return the value of `Subjects.repeats` too."""
    table, time, status, _, labels = records
    if columns.subject is None:
        return records, None
    ids = labels[columns.subject]
    if ids.is_unique:
        return records, None
    intervals = chained_rows(table, columns, ids, time)
    if intervals:
        raise ValueError(f"some values of {ids.name!r} have several rows. {intervals}")
    kind = pd.Series(np.where(status.is_event, "an event", "no event"), time.index, name=time.name)
    return records.take(one_row_each(table, ids, [*status.parts, *labels.values(), time, kind])), (table, ids)


def _question(records: Records, columns: Columns, options: OutcomeOptions) -> None:
    """Warn where the rows that count suggest another reading."""
    table, time, status, counts, labels = records
    question_status(table, status, options)
    if columns.counts:
        question_counts(table, columns, counts, time, list(labels.values()))
    elif not columns.subject:
        if status.values is None:
            outcome = status.is_event
        else:
            outcome = status.values.cat.codes.to_numpy()
        alike = [outcome]
        if columns.group:
            alike.append(labels[columns.group].cat.codes.to_numpy())
        if question_repeats(table, columns, time, alike):
            return
    question_late_entry(table, columns, time)


def _categorical(values: pd.Series) -> pd.Categorical:
    """The values as a categorical that has only the levels that some row holds."""
    return pd.Categorical(values).set_categories(held(values))


def _strata(layers: list[pd.Series]) -> pd.Categorical:
    """Combine the columns of the strata into one categorical, with labels such as ``sex=f, stage=2``."""
    codes = np.zeros(len(layers[0]), dtype=int)
    for layer in layers:
        combined = codes * len(layer.cat.categories) + layer.cat.codes.to_numpy()
        _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
    parts = [[f"{layer.name}={label(value)}" for value in layer.iloc[first].tolist()] for layer in layers]
    return pd.Categorical.from_codes(codes, [", ".join(words) for words in zip(*parts, strict=True)])
