"""From a table's columns to events and drop-outs, with a warning where the coding seems to be mistaken."""

import re
import shlex
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.data.missing import is_sentinel, means_unknown
from jaxcg.data.outcome.rows import held, holding, label, matches, truth
from jaxcg.data.table import Table
from jaxcg.data.text.labels import fold
from jaxcg.runtime.wording import frequencies, listing

# Labels may begin with their code, as 0:LIVING does.
_NO_EVENT = re.compile(
    r"[\W\d]*((right\W)?(cens|zensiert)|(still )?(alive|living)(?!\W+with\b)|surviv(ed|or|ing)|lost\b|withdr[ae]w"
    r"|(no|not|non|without)\W?(event|dea(d|th)|died|deceased|relapse|recur|progress|fail)|\w+\Wfree|lebt|lebend|viv[oa])",
    re.IGNORECASE,
)
_EVENT = re.compile(r"[\W\d]*(dead|death|died|deceased|event|fail|relapse|recur|progress|uncensored)", re.IGNORECASE)


def _flags(table: Table, values: pd.Series, exempt: Any = False) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows that say yes and those that say no, if all but the `exempt` say one of the two."""
    for coding in (values, table.codes(str(values.name))):
        if coding is not None:
            coding = coding.astype("category")
            present = values.notna().to_numpy()
            levels = coding.cat.categories.tolist()
            yes, no = (holding(coding, [v for v in levels if truth(v) is flag]) & present for flag in (True, False))
            if (yes | no | ~present | exempt).all():
                return yes, no
    return None


def dropouts(table: Table, name: str, dropout_values: Sequence[str]) -> tuple[pd.Series, np.ndarray]:
    """The column, and whether each of its rows is a drop-out (False where missing)."""
    values = table.column(name, "levels", case="merge")
    if dropout_values:
        return values, np.logical_or.reduce(matches(table, values, dropout_values, "--dropout-value"))
    if flags := _flags(table, values):
        return values, flags[0]
    raise ValueError(
        f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {frequencies(values)}. "
        "Name the value or values that mean a drop-out with --dropout-value."
    )


def events(
    table: Table, name: str, event_values: Sequence[str], *, is_censoring: bool, exempt: Any = False
) -> tuple[pd.Series, np.ndarray]:
    """The column, and whether each of its rows is an event (False where missing). `exempt` rows may hold any value."""
    values = table.column(name, "levels", case="merge")
    if not (event_values or is_censoring):
        _question_name(values)
    if event_values:
        is_event = np.logical_or.reduce(matches(table, values, event_values, "--event-value"))
    elif flags := _flags(table, values, exempt):
        is_event = flags[is_censoring]
    else:
        advice = " In CDISC's CNSR that is --event-value 0." if is_censoring and 0 in held(values) else ""
        raise ValueError(
            f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {frequencies(values)}. "
            f"Name the value or values that mean an event with --event-value; all others count as censored.{advice}"
        )
    _question_reversal(table, values, is_event, is_censoring or fold(str(values.name)) == "cnsr", bool(event_values))
    return values, is_event


def _question_name(values: pd.Series) -> None:
    name = str(values.name)
    yes = next((label(level) for level in held(values) if truth(level)), None)
    choice = f"If {yes or 1} means censored, use --censored {shlex.quote(name)} in place of --event"
    choice += f"; if it means an event, add --event-value {yes}." if yes else "."
    if fold(name) == "cnsr":
        raise ValueError(f"{name} is CDISC's censoring flag, but was given as --event. {choice}")
    if re.match(r"(is.?)?(cens|alive|living|survived)", fold(name)):
        warnings.warn(f"column {name!r} is named like a censoring flag, but is read as events. {choice}", stacklevel=2)


def _question_reversal(table: Table, values: pd.Series, is_event: np.ndarray, is_flag: bool, was_named: bool) -> None:
    """Warn if the labels, or the column's being a flag of censoring, say that the events are the censored."""
    taken, others = ([label(level) for level in held(values[rows])] for rows in (is_event, ~is_event))
    says_event = [text for text in (*taken, *others) if _EVENT.match(text) and not _NO_EVENT.match(text)]
    wrong = [text for text in taken if _NO_EVENT.match(text)]
    if not was_named and says_event and not set(says_event) & set(taken):
        wrong = taken
    if is_flag and was_named:
        codes = table.codes(str(values.name))
        zeros = held(values[(codes == 0).to_numpy(dtype=bool)]) if codes is not None else []
        wrong = [text for text in taken if truth(text) is not False and text not in (*says_event, *zeros)]
    if wrong:
        right = [text for text in others if text in says_event or truth(text) is False]
        right = right or [text for text in others if len(others) == 1]
        flag = table.options.hint("event_value", *[right] * bool(right))
        warnings.warn(
            f"in column {values.name!r}, {listing(wrong)} seems to mean censored, but is counted as an event. "
            f"If that is wrong, {'replace the values given by' if was_named else 'add'} {flag}.",
            stacklevel=2,
        )


def question_unknown(table: Table, values: pd.Series, counted_as: str) -> None:
    """Warn of those `values` that seem to say that the outcome is not known."""
    texts = [label(level) for level in held(values)]
    unknown = [text for text in texts if text not in "+-" and (means_unknown(text) or is_sentinel(text))]
    if unknown and not (unknown == texts == ["-1"]):  # Beside 1 alone, -1 is a way to say no.
        advice = f"{table.options.hint('na', unknown)} --drop-missing"
        if any(map(is_sentinel, unknown)):  # As a missing value, 9 would take a time of 9 with it.
            known = [
                text
                for text in map(label, held(table.column(str(values.name), "levels", case="merge")))
                if text not in unknown
            ]
            advice = table.options.hint("where", [f"{values.name}={text}" for text in known])
        warnings.warn(
            f"in column {values.name!r}, {listing(unknown)} seems to mean unknown, but is counted as {counted_as}. "
            f"To leave those rows out, add {advice}.",
            stacklevel=2,
        )


def describe_coding(kinds: dict[str, pd.Series]) -> str:
    """``status: event = 2 (9 rows); censored = 0 (5 rows)``, with a column's name wherever it changes."""
    parts = []
    column = None
    for kind, values in kinds.items():
        parts.append(f"{values.name}: " * (values.name != column) + f"{kind} = {frequencies(values) or 'none'}")
        column = values.name
    return "; ".join(parts)
