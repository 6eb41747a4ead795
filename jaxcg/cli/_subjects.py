"""The subjects that a command analyses: which rows count, and their checked outcome."""

import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxcg.cli._outcome import days_between, dropouts, events, follow_up, label, matches
from jaxcg.data.labels import fold
from jaxcg.data.table import Table
from jaxcg.runtime.wording import cell_list, listing, quoted, row_list, tally


@dataclass(frozen=True)
class Subjects:
    table: Table
    """The rows that count."""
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

    def to_dict(self) -> dict[str, str | int]:
        """What a JSON result should record of how the file was read."""
        return {"event_coding": self.coding, "n_dropped": self.n_dropped}


def select_subjects(
    table: Table,
    times: Sequence[str],
    event: str,
    *,
    event_values: Sequence[str] = (),
    is_censoring: bool = False,
    dropout: str | None = None,
    dropout_values: Sequence[str] = (),
    group: str | None = None,
    groups: Sequence[str] = (),
    where: Sequence[str] = (),
    drop_missing: bool = False,
) -> Subjects:
    """`times` names one column of times, or the columns of start and end dates."""
    times = [table.find(name) for name in times]
    used = [*times, table.find(event), *([] if group is None else [table.find(group)])]
    if len(set(used)) < len(used):
        raise ValueError(f"time, event and group each need a column of their own; got {listing(used)}.")
    time = follow_up(table, *times) if len(times) == 1 else days_between(table, *times)
    reason, left = dropouts(table, dropout or event, dropout_values) if dropout or dropout_values else (None, None)
    shared = reason is not None and reason.name == table.find(event)
    status, flags = events(table, event, event_values, is_censoring=is_censoring, exempt=left if shared else False)
    needed = {" or ".join(map(repr, times)): time, repr(status.name): status}
    if reason is not None and not shared:
        if reason.name in used:
            raise ValueError(f"--dropout needs a column of its own, or the event's; got {reason.name!r}.")
        needed[repr(reason.name)] = reason
        used.append(str(reason.name))
    wanted, filters = _where(table, where)
    labels = None
    if group is not None:
        labels, picked = _groups(table, group, groups)
        needed[repr(labels.name)] = labels
        wanted &= picked

    gaps = pd.DataFrame(needed).isna()[wanted]
    if gaps.any(axis=None) and not drop_missing:
        places = "; ".join(f"{name} in {row_list(gaps.index[gap])}" for name, gap in gaps.items() if gap.any())
        raise ValueError(f"values are missing: {places}. Fill them in, or leave those rows out with --drop-missing.")
    incomplete = gaps.index[gaps.any(axis=1)]
    wanted &= ~time.index.isin(incomplete)
    if not wanted.any():
        raise ValueError("no row is left: each lacks a time, event or group, or is ruled out by --where or --groups.")

    time, status, is_event = time[wanted], status[wanted], flags[wanted].to_numpy(dtype=bool)
    _check_times(time, times)
    _question_stacked_endpoints(table.keep(wanted))
    kinds, is_dropout = {"event": status[is_event], "censored": status[~is_event]}, None
    if reason is not None and left is not None:
        is_dropout = left[wanted].to_numpy(dtype=bool)
        if (both := is_event & is_dropout).any():
            raise ValueError(
                f"a subject has the event or drops out, but {status.name!r} gives an event and {reason.name!r} "
                f"a drop-out in {row_list(time.index[both])}."
            )
        censorings = {"drop-out": reason[wanted][is_dropout], "administrative": reason[wanted][~is_event & ~is_dropout]}
        kinds = {"event": kinds["event"]} | censorings
    return Subjects(
        table=table.keep(wanted),
        time=time.to_numpy(dtype=float),
        event=is_event,
        dropout=is_dropout,
        group=None if labels is None else pd.Categorical(labels[wanted]).remove_unused_categories(),
        used=used + filters,
        time_label=times[0] if len(times) == 1 else "days",
        coding=_coding(kinds),
        n_dropped=len(incomplete),
    )


def _coding(kinds: dict[str, pd.Series]) -> str:
    """``status: event = 2 (9 rows); censored = 0 (5 rows)``, with a column's name wherever it changes."""
    parts, column = [], None
    for kind, values in kinds.items():
        parts.append(f"{values.name}: " * (values.name != column) + f"{kind} = {tally(values) or 'none'}")
        column = values.name
    return "; ".join(parts)


def _check_times(time: pd.Series, names: list[str]) -> None:
    bad = time[(time < 0) | np.isinf(time)]
    if len(bad) and len(names) == 2:
        raise ValueError(f"{names[1]!r} is earlier than {names[0]!r} in {row_list(bad.index)}.")
    if len(bad):
        raise ValueError(f"the times in column {names[0]!r} must be finite and not negative; got {cell_list(bad)}.")


def _where(table: Table, conditions: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """The rows that hold, in each named column, one of the values named for it."""
    values: dict[str, list[str]] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise ValueError(f"--where takes COL=VALUE; got {quoted(condition)}.")
        values.setdefault(table.find(name), []).append(value)
    wanted = np.ones(len(table), dtype=bool)
    for name, allowed in values.items():
        wanted &= np.logical_or.reduce(matches(table, table.column(name), allowed, "--where"))
    return wanted, list(values)


def _groups(table: Table, name: str, picks: Sequence[str]) -> tuple[pd.Series, np.ndarray]:
    """The labels as categories in order, and the rows not known to be of a group that was passed over."""
    values = table.column(name)
    wanted = np.ones(len(table), dtype=bool)
    order = list(values.astype("category").cat.categories)
    if picks:
        chosen = matches(table, values, picks, "--groups")
        order = [value for rows in chosen for value in values[rows].drop_duplicates().tolist()]
        if len(set(order)) < len(order):
            raise ValueError(f"--groups names a group twice: {listing(order)}.")
        wanted = np.logical_or.reduce(chosen) | values.isna().to_numpy()
    # Numbers and booleans keep their type, so that JSON gives them as the file does.
    plain = [int(v) if isinstance(v, float) and v.is_integer() else v for v in order]
    shown = plain if all(isinstance(v, int | float) for v in plain) else [label(v) for v in order]
    codes = pd.Index(order, dtype=object).get_indexer(values.astype(object))
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(shown)), index=values.index, name=values.name), wanted


def _question_stacked_endpoints(table: Table) -> None:
    """CDISC's time-to-event files hold one row for each subject and endpoint."""
    for name in table.names:
        if fold(name) == "paramcd" and len(found := table.column(name, text=True, case="keep").dropna().unique()) > 1:
            warnings.warn(
                f"the rows mix several endpoints ({name}: {listing(found)}), so subjects may count more than once. "
                f"Choose one, as in --where {shlex.quote(f'{name}={found[0]}')}.",
                stacklevel=2,
            )
