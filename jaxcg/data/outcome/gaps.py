"""Rows that lack part of the outcome: refusing them with the safest advice first, or leaving them out."""

import warnings

import numpy as np
import pandas as pd

from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.events import Status
from jaxcg.data.outcome.follow_up import second_column, time_sources
from jaxcg.data.outcome.rows import held, label
from jaxcg.data.table import Table
from jaxcg.runtime.wording import listing, row_list


def no_row(table: Table) -> ValueError:
    text = "no row is left: each lacks a time, event or group, or is ruled out by {where} or {groups}."
    return ValueError(table.options.phrase(text))


def find_gaps(columns: Columns, time: pd.Series, status: Status, others: list[pd.Series]) -> dict[str, np.ndarray]:
    """The rows in which each column, as a message names it, lacks a value that is needed."""
    no_time = time.isna().to_numpy()
    gaps = {" or ".join(map(repr, names)): no_time & rows for names, rows in time_sources(columns, status)}
    return gaps | {repr(part.name): part.isna().to_numpy() for part in (*status.parts, *others)}


def one_sided_gaps(table: Table, columns: Columns, time: pd.Series, status: Status) -> str:
    """Advice, if the times are missing mostly for one outcome: registries keep the two in separate columns."""
    if columns.censoring:
        return ""
    times = columns.times
    no_time = time.isna().to_numpy()
    outcomes = status.outcomes
    share = {is_event: no_time[rows].mean() if rows.any() else 0 for is_event, rows in outcomes.items()}
    worse = bool(share[True] > share[False])
    if share[worse] < 0.25 or share[worse] < 2 * share[not worse]:
        return ""
    gaps = no_time & outcomes[worse]
    found = second_column(table, times, gaps, worse, [name for name in table.names if name not in columns.used])
    if found is None and share[worse] <= 0.5:
        return ""
    first, second = ("time", "censoring_time") if len(times) == 1 else ("end", "censoring_end")
    settings = {first: found or "COL", second: times[-1]} if worse else {second: found or "COL"}
    return (
        f" {times[-1]!r} is missing in {gaps.sum():,} of the {outcomes[worse].sum():,} rows "
        f"{'with' if worse else 'without'} the event. "
        f"If another column holds their follow-up, use {table.options.hints(**settings)}."
    )


def refuse_gaps(table: Table, gaps: dict[str, np.ndarray], advice: str, groupings: list[pd.Series]) -> None:
    places = "; ".join(f"{name} in {row_list(table.rows[gap])}" for name, gap in gaps.items() if gap.any())
    drop = table.options.hint("drop_missing", True)
    if not advice:
        advice = f" Fill them in, or leave those rows out with {drop}."
    elif "COL" in advice:
        advice += f" If none does, {drop} leaves those rows out, which can bias every result."
    for values in groupings:
        name = str(values.name)
        words = [
            word for word in table.stored(name)[values.isna()].unique() if isinstance(word, str) and word.isalpha()
        ]
        if words and not set(words) & set(table.options.na) and not any(label(v)[0].isdigit() for v in held(values)):
            advice += f" If {listing(words)} is a label in {name!r}, use {table.options.hint('text', name)}."
    raise ValueError(f"values are missing: {places}.{advice}")


def question_dropping(table: Table, complete: np.ndarray, status: Status, advice: str) -> None:
    drop = table.options.hint("drop_missing", True)
    for is_event, rows in status.outcomes.items():
        if 2 * (lost := (rows & ~complete).sum()) > rows.sum():
            warnings.warn(
                f"{drop} leaves out {lost:,} of the {rows.sum():,} rows {'with' if is_event else 'without'} "
                f"the event, which can bias every result.{advice}",
                stacklevel=2,
            )
            return
    if advice:
        warnings.warn(f"{drop} leaves out one outcome more than the other.{advice}", stacklevel=2)
