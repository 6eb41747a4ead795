"""The flags that say how to read a file and where its outcome is, and the step from these to arrays."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxcg.cli.terminal import remark
from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import count_of, listing

if TYPE_CHECKING:
    from jaxcg.data.outcome.subjects import Subjects
    from jaxcg.data.table import Table


def _flag(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class ReadingFlags:
    """The arguments of `read_table`, as flags."""

    sheet: Annotated[str | None, _flag("--sheet", "NAME", "A workbook's sheet, by name or position.")] = None
    encoding: Annotated[str | None, _flag("--encoding", "NAME", "The text's encoding, such as cp1250.")] = None
    delimiter: Annotated[str | None, _flag("--delimiter", "CHAR", "What separates fields, such as ';' or tab.")] = None
    decimal: Annotated[str | None, _flag("--decimal", "MARK", "The decimal mark: . or ,")] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _flag("--date-order", None, "The order of day, month and year.")
    ] = None
    header_row: Annotated[int | None, _flag("--header-row", "ROW", "The row of column names, from 1.")] = None
    ignore_rows: Annotated[list[int] | None, _flag("--ignore-rows", "ROW...", "Rows that are not data.")] = None
    na: Annotated[list[str] | None, _flag("--na", "VALUE...", "What else means missing.")] = None
    text: Annotated[list[str] | None, _flag("--text", "COL...", "Columns of labels such as 1.10 or NA.")] = None
    case: Annotated[
        Literal["merge", "keep"] | None, _flag("--case", None, "Whether Placebo and placebo are one label or two.")
    ] = None


@dataclass(frozen=True)
class OutcomeFlags:
    """Which columns hold the outcome, and which rows count."""

    time: Annotated[str | None, _flag("--time", "COL", "Follow-up times.")] = None
    event: Annotated[str | None, _flag("--event", "COL", "Events: 0/1, true/false, yes/no, or see below.")] = None
    event_value: Annotated[
        list[str] | None, _flag("--event-value", "VALUE...", "The values that mean an event; others are censored.")
    ] = None
    censored: Annotated[str | None, _flag("--censored", "COL", "In place of --event: a flag with 1 = censored.")] = None
    dropout: Annotated[
        str | None,
        _flag("--dropout", "COL", "Flags the censorings that depend on survival; others are administrative."),
    ] = None
    dropout_value: Annotated[
        list[str] | None,
        _flag("--dropout-value", "VALUE...", "The values that mean a drop-out; alone, in the event's column."),
    ] = None
    start: Annotated[str | None, _flag("--start", "COL", "In place of --time: the date of entry.")] = None
    end: Annotated[str | None, _flag("--end", "COL", "With --start: the date of the event or censoring.")] = None
    censoring_time: Annotated[
        str | None, _flag("--censoring-time", "COL", "With --time: the follow-up of those without the event.")
    ] = None
    censoring_end: Annotated[
        str | None, _flag("--censoring-end", "COL", "With --end: the last date of those without the event.")
    ] = None
    id: Annotated[str | None, _flag("--id", "COL", "Names the subject; several rows of one count once.")] = None
    where: Annotated[list[str] | None, _flag("--where", "COL=VALUE...", "Use only the rows that hold this value.")] = (
        None
    )
    drop_missing: Annotated[
        bool, _flag("--drop-missing", None, "Leave out rows with a missing time, event, drop-out flag or group.")
    ] = False


GroupColumn = Annotated[str | None, _flag("--group", "COL", "The column that says each subject's group.")]
GroupLabels = Annotated[list[str] | None, _flag("--groups", "LABEL...", "Use only these groups, in this order.")]


class FlagOptions(ReadOptions):
    """Its messages spell a setting as a flag."""

    def hint(self, name: str, *values: object) -> str:
        flag = "--" + name.replace("_", "-")
        return " or ".join(_spelled(flag, v if isinstance(v, list) else [v]) for v in values) or flag


def _spelled(flag: str, values: list[object]) -> str:
    """The flag with these values, as a shell and the command's parser take them back."""
    # A bare point or comma would be lost in the sentence around it.
    words = [f"'{value}'" if re.fullmatch(r"[\w.,]*[.,]", str(value)) else shlex.quote(str(value)) for value in values]
    if any(re.match(r"-|[+\d.]+,\d", str(value)) and not re.fullmatch(r"-[\d.]+", str(value)) for value in values):
        return " ".join(f"{flag}={word}" for word in words)
    return " ".join([flag, *words])


def open_table(file: Path, reading: ReadingFlags) -> Table:
    from jaxcg.data import read

    return read.open_table(file, FlagOptions(**{name: v for name, v in asdict(reading).items() if v is not None}))


def load(
    file: Path,
    reading: ReadingFlags,
    outcome: OutcomeFlags,
    group: str | None = None,
    groups: Sequence[str] | None = None,
    strata: Sequence[str] | None = None,
) -> Subjects:
    """Read the file and take from it the outcome, and the groups and strata if columns are named."""
    from jaxcg.data.outcome.subjects import select_subjects

    table = open_table(file, reading)
    columns = f"The columns are {listing(table.names, 30)}."
    times = [name for name in (outcome.time, outcome.start, outcome.end) if name is not None]
    if len(times) != (2 if outcome.time is None else 1):
        raise ValueError(f"give the follow-up either as --time COL, or as --start COL and --end COL. {columns}")
    if outcome.censoring_end is not None and outcome.time is not None:
        raise ValueError("--censoring-end goes with --start and --end. With --time, use --censoring-time.")
    if outcome.censoring_time is not None and outcome.time is None:
        raise ValueError("--censoring-time goes with --time. With --start and --end, use --censoring-end.")
    flags = [name for name in (outcome.event, outcome.censored) if name is not None]
    if len(flags) != 1:
        raise ValueError(f"give either --event COL (1 = event) or --censored COL (1 = censored). {columns}")
    if groups and group is None:
        raise ValueError(f"--groups picks labels from a column, which --group COL must name. {columns}")
    subjects = select_subjects(
        table,
        times,
        flags[0],
        censoring=outcome.censoring_end if outcome.time is None else outcome.censoring_time,
        event_values=outcome.event_value or (),
        is_censoring=outcome.censored is not None,
        dropout=outcome.dropout,
        dropout_values=outcome.dropout_value or (),
        group=group,
        groups=groups or (),
        strata=strata or (),
        subject=outcome.id,
        where=outcome.where or (),
        drop_missing=outcome.drop_missing,
    )
    n_rows = len(subjects.time if subjects.repeats is None else subjects.repeats[0])
    if outcome.drop_missing:
        remark(f"Dropped {count_of(subjects.n_dropped, 'row')} with missing values; {n_rows:,} remain.")
    if subjects.repeats is not None:
        remark(f"Counted {n_rows:,} rows as {count_of(subjects.time, 'subject')}.")
    return subjects
