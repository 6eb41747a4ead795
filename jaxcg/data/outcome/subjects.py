"""The subjects to analyse: which rows count, and their checked outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns, find_columns, refusal
from jaxcg.data.outcome.events import Status, describe_coding, read_status
from jaxcg.data.outcome.follow_up import check_times, follow_up, time_sources
from jaxcg.data.outcome.gaps import find_gaps, no_row, one_sided_gaps, question_dropping, refuse_gaps
from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.repeats import disagreement, first_rows, one_row_each, question_repeats, subject_ids
from jaxcg.data.outcome.rows import held, label, rows_of_groups, rows_where, taken
from jaxcg.data.table import Table
from jaxcg.runtime.wording import count_of


@dataclass(frozen=True)
class Subjects:
    table: Table
    """The rows that count, one for each subject."""
    time: np.ndarray
    event: np.ndarray
    dropout: np.ndarray | None
    group: pd.Categorical | None
    used: list[str]
    """The columns that gave the outcome or chose the rows."""
    time_label: str
    coding: str
    """Which values were taken for events, in words."""
    n_dropped: int
    strata: pd.Categorical | None = None
    """Each subject's stratum, such as ``sex=f, stage=2``."""
    repeats: tuple[Table, pd.Series] | None = None
    """If subjects have several rows: all of these, and whose each is."""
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
            if found := disagreement(ids, first, frame[name]):
                raise ValueError(f"{found}. A covariate needs one value for each subject.")
        return frame.iloc[np.unique(first)].reset_index(drop=True)

    def to_dict(self) -> dict[str, str | int]:
        """What a JSON result should record of how the file was read."""
        return {"event_coding": self.coding, "n_dropped": self.n_dropped}


class _Records(NamedTuple):
    """What each row of a table says."""

    table: Table
    time: pd.Series
    status: Status
    labels: dict[str, pd.Series]
    """The columns of the group, the strata and the subject, by name."""

    def take(self, rows: np.ndarray) -> "_Records":
        labels = {name: taken(values, rows) for name, values in self.labels.items()}
        return _Records(self.table.keep(rows), taken(self.time, rows), self.status.take(rows), labels)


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
    found = _read_records(table, columns, options, groups)
    records = _complete_records(found, columns, options)
    n_rows = len(records.table)
    n_dropped = len(found.table) - n_rows
    notes = [f"Dropped {count_of(n_dropped, 'row')} with missing values; {n_rows:,} remain."] * options.drop_missing

    repeats = None
    if columns.subject and not (ids := records.labels[columns.subject]).is_unique:
        repeats = records.table, ids
        parts = [*records.status.parts, *records.labels.values(), records.time]
        records = records.take(one_row_each(records.table, ids, parts))
        notes.append(f"Counted {n_rows:,} rows as {count_of(records.table, 'subject')}.")

    table, time, status, labels = records
    coding = describe_coding(table, status)
    grouping = _categorical(labels[columns.group]) if columns.group else None
    if not columns.subject:
        alike = [status.values.cat.codes.to_numpy(), *([] if grouping is None else [grouping.codes])]
        question_repeats(table, [time.to_numpy(), *alike], columns.used)
    return Subjects(
        table=table,
        time=time.to_numpy(dtype=float),
        event=status.is_event,
        dropout=status.is_dropout,
        group=grouping,
        used=columns.used + filters,
        time_label=columns.times[0] if len(columns.times) == 1 else "days",
        coding=coding,
        n_dropped=n_dropped,
        strata=_strata([labels[name] for name in columns.strata]) if columns.strata else None,
        repeats=repeats,
        notes=notes,
    )


def _read_records(table: Table, columns: Columns, options: OutcomeOptions, groups: Sequence[str]) -> _Records:
    labels = {}
    if columns.group:
        table, labels[columns.group] = rows_of_groups(table, columns.group, groups)
    if not len(table):
        raise no_row(table)
    status = read_status(table, columns, options)
    time = follow_up(table, columns.times, columns.censoring, status.is_event).rename(columns.times[-1])
    labels |= {name: table.column(name, "levels") for name in columns.strata}
    if columns.subject:
        labels[columns.subject] = subject_ids(table, columns.subject)
    return _Records(table, time, status, labels)


def _complete_records(records: _Records, columns: Columns, options: OutcomeOptions) -> _Records:
    table, time, status, labels = records
    gaps = find_gaps(columns, time, status, list(labels.values()))
    complete = ~np.logical_or.reduce(list(gaps.values()))
    if not complete.all():
        advice = one_sided_gaps(table, columns, time, status)
        if not options.drop_missing:
            refuse_gaps(table, gaps, advice, [values for name, values in labels.items() if name != columns.subject])
        if not complete.any():
            raise no_row(table)
        question_dropping(table, complete, status, advice)
    for names, rows in time_sources(columns, status):
        check_times(taken(time, rows & complete), names)
    return records.take(complete)


def _categorical(values: pd.Series) -> pd.Categorical:
    return pd.Categorical(values).set_categories(held(values))


def _strata(layers: list[pd.Series]) -> pd.Categorical:
    codes = np.zeros(len(layers[0]), dtype=int)
    for layer in layers:
        combined = codes * len(layer.cat.categories) + layer.cat.codes.to_numpy()
        _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
    parts = [[f"{layer.name}={label(value)}" for value in layer.iloc[first].tolist()] for layer in layers]
    return pd.Categorical.from_codes(codes, [", ".join(words) for words in zip(*parts, strict=True)])
