"""The subjects that a command analyses: which rows count, and their checked outcome."""

import shlex
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxcg.data.outcome.events import describe_coding, dropouts, events, question_unknown
from jaxcg.data.outcome.follow_up import check_times, follow_up, second_column
from jaxcg.data.outcome.repeats import disagreement, first_rows, question_repeats, subject_ids
from jaxcg.data.outcome.rows import held, label, rows_of_groups, rows_where
from jaxcg.data.table import Table
from jaxcg.runtime.wording import listing, row_list

_NO_ROW = "no row is left: each lacks a time, event or group, or is ruled out by --where or --groups."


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

    def to_dict(self) -> dict[str, str | int]:
        """What a JSON result should record of how the file was read."""
        return {"event_coding": self.coding, "n_dropped": self.n_dropped}


def select_subjects(
    table: Table,
    times: Sequence[str],
    event: str,
    *,
    censoring: str | None = None,
    event_values: Sequence[str] = (),
    is_censoring: bool = False,
    dropout: str | None = None,
    dropout_values: Sequence[str] = (),
    group: str | None = None,
    groups: Sequence[str] = (),
    strata: Sequence[str] = (),
    subject: str | None = None,
    where: Sequence[str] = (),
    drop_missing: bool = False,
) -> Subjects:
    """`times` names one column of times, or the columns of start and end dates.

    For rows without the event, the column `censoring` takes the place of the last of these. Rows with the same value
    in the column `subject` count once.
    """
    times = [table.find(name) for name in times]
    event = table.find(event)
    strata = table.find_all(strata)
    censoring, dropout, group, subject = (
        None if name is None else table.find(name) for name in (censoring, dropout, group, subject)
    )
    own_dropout = None if dropout == event else dropout
    used = [name for name in (*times, censoring, event, own_dropout, group, *strata, subject) if name]
    if len(set(used)) < len(used):
        twice = max(used, key=used.count)
        raise ValueError(f"{twice!r} is given twice, but time, event, group and the rest need a column of their own.")

    table, filters = rows_where(table, where)
    table, labels = rows_of_groups(table, group, groups) if group else (table, None)
    if not len(table):
        raise ValueError(_NO_ROW)
    reason, left = dropouts(table, dropout or event, dropout_values) if dropout or dropout_values else (None, None)
    exempt = False if left is None or own_dropout else left
    status, is_event = events(table, event, event_values, is_censoring=is_censoring, exempt=exempt)
    time = follow_up(table, times, censoring, is_event).rename(times[-1])
    layers = [table.column(name, "levels") for name in strata]
    ids = subject_ids(table, subject) if subject else None
    columns = [part for part in (status, reason if own_dropout else None, labels, *layers, ids) if part is not None]

    # The columns that give the times, and the rows for which they do.
    sources = [(times, np.ones(len(table), dtype=bool))]
    if censoring:
        sources = [(times, is_event), ([*times[:-1], censoring], ~is_event & status.notna().to_numpy())]
    gaps = {" or ".join(map(repr, names)): time.isna().to_numpy() & rows for names, rows in sources}
    gaps |= {repr(part.name): part.isna().to_numpy() for part in columns}
    wanted = complete = ~np.logical_or.reduce(list(gaps.values()))
    if not complete.all():
        outcomes = {True: is_event, False: ~is_event & status.notna().to_numpy()}
        others = [name for name in table.names if name not in (*used, *filters)]
        advice = "" if censoring else _one_sided_gaps(table, times, time.isna().to_numpy(), outcomes, others)
        if not drop_missing:
            _refuse_gaps(table, gaps, advice, [part for part in (labels, *layers) if part is not None])
        if not complete.any():
            raise ValueError(_NO_ROW)
        _question_dropping(complete, outcomes, advice)
    for names, rows in sources:
        check_times(_taker(rows & complete)(time), names)

    repeats = None
    if ids is not None:
        first = first_rows(ids[complete])
        ids = ids[complete]
        for part in (*columns, time):
            if found := disagreement(ids, first, part[complete]):
                raise ValueError(f"{found}. With --id, they must be alike. Correct them, or choose rows with --where.")
        wanted = complete.copy()
        wanted[complete] = first == np.arange(len(first))
        repeats = None if ids.is_unique else (table.keep(complete), ids)

    take = _taker(wanted)
    table = table.keep(wanted)
    time = take(time)
    status = take(status)
    is_event = is_event[wanted]
    is_dropout = None if left is None else left[wanted]
    coding = _coding(table, status, is_event, None if reason is None else take(reason), is_dropout)
    grouping = None if labels is None else _categorical(take(labels))
    if ids is None:
        alike = [status.cat.codes.to_numpy(), *([] if grouping is None else [grouping.codes])]
        question_repeats(table, [time.to_numpy(), *alike], used)
    return Subjects(
        table=table,
        time=time.to_numpy(dtype=float),
        event=is_event,
        dropout=is_dropout,
        group=grouping,
        used=used + filters,
        time_label=times[0] if len(times) == 1 else "days",
        coding=coding,
        n_dropped=int((~complete).sum()),
        strata=_strata([take(layer) for layer in layers]) if layers else None,
        repeats=repeats,
    )


def _taker(rows: np.ndarray) -> Callable[[pd.Series], pd.Series]:
    """Selects these rows of a column, without a copy if they are all."""
    return (lambda values: values) if rows.all() else (lambda values: values[rows])


def _categorical(values: pd.Series) -> pd.Categorical:
    return pd.Categorical(values).set_categories(held(values))


def _strata(layers: list[pd.Series]) -> pd.Categorical:
    codes = np.zeros(len(layers[0]), dtype=int)
    for layer in layers:
        combined = codes * len(layer.cat.categories) + layer.cat.codes.to_numpy()
        _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
    parts = [[f"{layer.name}={label(value)}" for value in layer.iloc[first].tolist()] for layer in layers]
    return pd.Categorical.from_codes(codes, [", ".join(words) for words in zip(*parts, strict=True)])


def _coding(
    table: Table, status: pd.Series, is_event: np.ndarray, reason: pd.Series | None, is_dropout: np.ndarray | None
) -> str:
    kinds = {"event": status[is_event]}
    if reason is None or is_dropout is None:
        kinds["censored"] = status[~is_event]
        question_unknown(table, kinds["censored"], "censored")
        return describe_coding(kinds)
    if (both := is_event & is_dropout).any():
        raise ValueError(
            f"a subject has the event or drops out, but {status.name!r} gives an event and {reason.name!r} "
            f"a drop-out in {row_list(status.index[both])}."
        )
    kinds |= {"drop-out": reason[is_dropout], "administrative": reason[~is_event & ~is_dropout]}
    if reason.name != status.name:
        question_unknown(table, status[~is_event], "censored")
    question_unknown(table, kinds["administrative"], "administrative censoring")
    return describe_coding(kinds)


def _one_sided_gaps(
    table: Table, times: list[str], no_time: np.ndarray, outcomes: dict[bool, np.ndarray], others: list[str]
) -> str:
    """Advice, if the times are missing mostly for one outcome: registries keep the two in separate columns."""
    share = {is_event: no_time[rows].mean() if rows.any() else 0 for is_event, rows in outcomes.items()}
    worse = bool(share[True] > share[False])
    if share[worse] < 0.25 or share[worse] < 2 * share[not worse]:
        return ""
    gaps = no_time & outcomes[worse]
    found = second_column(table, times, gaps, worse, others)
    if found is None and share[worse] <= 0.5:
        return ""
    other = "COL" if found is None else shlex.quote(found)
    first, second = ("--time", "--censoring-time") if len(times) == 1 else ("--end", "--censoring-end")
    flags = f"{first} {other} {second} {shlex.quote(times[-1])}" if worse else f"{second} {other}"
    return (
        f" {times[-1]!r} is missing in {gaps.sum():,} of the {outcomes[worse].sum():,} rows "
        f"{'with' if worse else 'without'} the event. If another column holds their follow-up, use {flags}."
    )


def _refuse_gaps(table: Table, gaps: dict[str, np.ndarray], advice: str, groupings: list[pd.Series]) -> None:
    places = "; ".join(f"{name} in {row_list(table.rows[gap])}" for name, gap in gaps.items() if gap.any())
    if not advice:
        advice = " Fill them in, or leave those rows out with --drop-missing."
    elif " COL" in advice:
        advice += " If none does, --drop-missing leaves those rows out, which can bias every result."
    for values in groupings:
        name = str(values.name)
        words = [
            word for word in table.stored(name)[values.isna()].unique() if isinstance(word, str) and word.isalpha()
        ]
        if words and not set(words) & set(table.options.na) and not any(label(v)[0].isdigit() for v in held(values)):
            advice += f" If {listing(words)} is a label in {name!r}, use {table.options.hint('text', name)}."
    raise ValueError(f"values are missing: {places}.{advice}")


def _question_dropping(complete: np.ndarray, outcomes: dict[bool, np.ndarray], advice: str) -> None:
    for is_event, rows in outcomes.items():
        if 2 * (lost := (rows & ~complete).sum()) > rows.sum():
            warnings.warn(
                f"--drop-missing leaves out {lost:,} of the {rows.sum():,} rows {'with' if is_event else 'without'} "
                f"the event, which can bias every result.{advice}",
                stacklevel=2,
            )
            return
    if advice:
        warnings.warn(f"--drop-missing leaves out one outcome more than the other.{advice}", stacklevel=2)
