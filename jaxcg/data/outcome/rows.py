"""Choosing a table's rows by the values that a user typed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd

from jaxcg.data.missing import means_unknown
from jaxcg.data.table import Table
from jaxcg.data.text.labels import fold, other_spellings, split_lists, suggestion
from jaxcg.runtime.wording import frequencies, listing, quoted, warn

_Sliced = TypeVar("_Sliced", np.ndarray, pd.Series, pd.DataFrame)
_TRUTH = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(["0", "false", "f", "no", "n"], False)


def label(value: object) -> str:
    """Spell a value as a user would type it: 1, and not 1.0."""
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def truth(value: object) -> bool | None:
    """Return True for a value that says yes, False for one that says no, and None for any other."""
    return _TRUTH.get(fold(label(value)).removesuffix(".0"))


def held(values: pd.Series) -> list:
    """The levels that some row holds, in order."""
    counts = np.bincount(values.cat.codes.to_numpy(dtype=int) + 1, minlength=len(values.cat.categories) + 1)
    return values.cat.categories[counts[1:] > 0].tolist()


def labels_of(values: pd.Series) -> list[str]:
    """The levels that some row holds, in order and as a user would type them."""
    return [label(level) for level in held(values)]


def is_dash(text: str) -> bool:
    """Whether a cell holds nothing but dashes, perhaps after a spreadsheet's apostrophe."""
    return not text.strip("'-\u2013\u2014")


def _declared(table: Table, name: str, wanted: Callable[[str], bool]) -> np.ndarray:
    """Mark the rows that are missing by the option `na`, and whose text is `wanted` and is no dash."""
    texts = table.declared_missing(name)
    return texts.isin([text for text in texts.dropna().unique() if wanted(text) and not is_dash(text)]).to_numpy()


def blank_rows(table: Table, values: pd.Series) -> np.ndarray:
    """Mark the rows that hold nothing, or NA and its like.

    A value that the user declared missing is unknown and not blank, unless it is a dash.
    """
    return values.isna().to_numpy() & ~_declared(table, str(values.name), bool)


def said_unknown(table: Table, name: str) -> np.ndarray:
    """Mark the rows of a column of times or dates that were declared missing, and whose text means unknown.

    Other texts that were declared missing may mean that the subject is alive.
    """
    return _declared(table, name, means_unknown)


def ignoring(table: Table, rows: pd.Index) -> str:
    """The advice on how to leave out these rows. An option is offered only if they are few enough to type."""
    if len(rows) <= 20:
        return f"add {table.options.hint('ignore_rows', rows.tolist())}"
    return "remove them from the table"


def holding(values: pd.Series, levels: Sequence[object]) -> np.ndarray:
    """The rows that hold one of these levels."""
    return np.append(values.cat.categories.isin(levels), False)[values.cat.codes.to_numpy()]


def taken(values: _Sliced, rows: np.ndarray) -> _Sliced:
    """The marked rows of a column. No copy is made if all are marked."""
    return values if rows.all() else values[rows]


def _match(table: Table, values: pd.Series, text: str) -> np.ndarray:
    """The rows that hold `text`: as it is spelled, or else in another letter case, as a number or as a code."""
    levels = values.cat.categories.tolist()
    number = pd.to_numeric(text, errors="coerce")
    for same in (
        lambda level: label(level) == text,
        lambda level: fold(label(level)) == fold(text),
        lambda level: level == truth(text) if isinstance(level, bool) else _number(level) == number,
        lambda level: text in ("True", "False") and truth(level) is truth(text),  # In Python, True is 1.
    ):
        rows = holding(values, list(filter(same, levels)))
        if rows.any():
            return rows
    codes = table.codes(str(values.name))
    if codes is not None:
        rows = (codes.isin([text, number]) & values.notna()).to_numpy(dtype=bool)
    return rows


def _number(level: object) -> object:
    """Convert a level to a number if it is the text of one. Any other level is returned as it is."""
    with suppress(ValueError):
        return float(level) if isinstance(level, str) else level
    return level


def matches(table: Table, values: pd.Series, wanted: Sequence[str], option: str) -> list[np.ndarray]:
    """Mark the rows that hold each value that the user typed. A value that the whole file lacks is refused."""
    name = str(values.name)
    flag = table.options.hint(option)
    shown = [label(level) for level in values.cat.categories]
    found = []
    for text in split_lists(wanted, shown):
        found.append(_match(table, values, text))
        if not found[-1].any() and not _match(table.whole, _leniently(table.whole, name), text).any():
            if values.cat.categories.dtype.kind in "iuf":
                near = ""
            else:
                near = suggestion(text, shown)
            if text.isalpha() and text in table.options.missing and text not in table.options.na:
                near = f" It is read as missing; if it is a label, use {table.options.hint('text', name)}."
            raise ValueError(
                f"{flag}: no row of column {name!r} holds {quoted(text)}.{near} "
                f"It holds {frequencies(values) or 'nothing'}."
            )
    if not found:
        raise ValueError(f"{flag} needs a value. Column {name!r} holds {frequencies(values) or 'nothing'}.")
    return found


def question_spellings(table: Table, values: pd.Series, named: list[str], others: list[str], option: str) -> list[str]:
    """Warn of those `others` that seem to be a `named` label spelled another way, and return them."""
    found = other_spellings(named, others)
    if found:
        every = [*named, *found]
        if option == "groups":
            advice = "spell them alike in the table"
        elif option == "where":
            advice = f"use {table.options.hint(option, {values.name: every})}"
        else:
            advice = f"use {table.options.hint(option, every)}"
        warn(
            f"column {values.name!r} also holds {listing(list(found))}, spelled much like "
            f"{listing(list(dict.fromkeys(found.values())))}, but {table.options.mention(option)} does not name that. "
            f"If they mean the same, {advice}."
        )
    return list(found)


def _chosen_rows(table: Table, values: pd.Series, wanted: Sequence[str], option: str) -> np.ndarray:
    """Mark the rows that hold any of the values `wanted`, and warn of other spellings of these."""
    rows = np.logical_or.reduce(matches(table, values, wanted, option))
    question_spellings(table, values, labels_of(values[rows]), labels_of(values[~rows]), option)
    return rows


def _leniently(table: Table, name: str) -> pd.Series:
    """A column's levels, whatever is wrong with some of its cells."""
    try:
        return table.column(name, "levels")
    except ValueError:
        return table.column(name, "text", case="merge").astype("category")


def rows_where(table: Table, conditions: Sequence[str | tuple[str, str]]) -> tuple[Table, list[str]]:
    """Keep the rows that hold, in each named column, one of the values named for it. Return those columns too."""
    allowed: dict[str, list[str]] = {}
    for condition in conditions:
        if isinstance(condition, str) and "=" not in condition:
            raise ValueError(f"{table.options.hint('where')} takes COL=VALUE; got {quoted(condition)}.")
        if isinstance(condition, str):
            name, value = condition.split("=", 1)
        else:
            name, value = condition
        allowed.setdefault(table.find(name), []).append(value)
    for name, values in allowed.items():
        table = table.keep(_chosen_rows(table, _leniently(table, name), values, "where"))
    for name in allowed:
        table.column(name, "text")  # Refuses OS beside os, now that only the chosen rows can.
    return table, list(allowed)


def rows_of_groups(table: Table, name: str, picks: Sequence[str]) -> tuple[Table, pd.Series]:
    """Keep the rows of the groups that were picked, and return their labels too, as categories in that order.

    Without picks, all groups are kept. A row with no group is always kept here, to be refused or dropped later.
    """
    if picks:
        values = _leniently(table, name)
        table = table.keep(_chosen_rows(table, values, picks, "groups") | values.isna().to_numpy())
    values = table.column(name, "levels")
    if picks:
        order = [level for rows in matches(table, values, picks, "groups") for level in held(values[rows])]
        if len(set(order)) < len(order):
            raise ValueError(f"{table.options.hint('groups')} names a group twice: {listing(order)}.")
        values = values.cat.set_categories(order)
    # Numbers and booleans keep their type, so that JSON gives them as the file does.
    plain = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values.cat.categories.tolist()]
    if all(isinstance(v, int | float) for v in plain):
        shown = plain
    else:
        shown = [label(v) for v in plain]
    return table, pd.Series(pd.Categorical.from_codes(values.cat.codes, pd.Index(shown)), values.index, name=name)
