"""From a table's columns to events and drop-outs, with a warning where the coding seems to be mistaken."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.data.missing import is_sentinel, means_unknown
from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.rows import held, holding, label, matches, taken, truth
from jaxcg.data.table import Table
from jaxcg.data.text.labels import fold
from jaxcg.runtime.wording import frequencies, listing, row_list

# Labels may begin with their code, as 0:LIVING does.
_NO_EVENT = re.compile(
    r"[\W\d]*((right\W)?(cens|zensiert)|(still )?(alive|living)(?!\W+with\b)|surviv(ed|or|ing)|lost\b|withdr[ae]w"
    r"|(no|not|non|without)\W?(event|dea(d|th)|died|deceased|relapse|recur|progress|fail)|\w+\Wfree|lebt|lebend|viv[oa])",
    re.IGNORECASE,
)
_EVENT = re.compile(r"[\W\d]*(dead|death|died|deceased|event|fail|relapse|recur|progress|uncensored)", re.IGNORECASE)


class Status(NamedTuple):
    """How each row's follow-up ended."""

    values: pd.Series
    """The event's column."""
    is_event: np.ndarray
    reason: pd.Series | None = None
    """The column that tells the drop-outs, which may be the event's."""
    is_dropout: np.ndarray | None = None

    @property
    def outcomes(self) -> dict[bool, np.ndarray]:
        """The rows with the event, and those known to be without."""
        return {True: self.is_event, False: ~self.is_event & self.values.notna().to_numpy()}

    @property
    def parts(self) -> list[pd.Series]:
        """The columns that were read, once each."""
        return list({part.name: part for part in (self.values, self.reason) if part is not None}.values())

    def take(self, rows: np.ndarray) -> "Status":
        return self._replace(**{name: taken(part, rows) for name, part in self._asdict().items() if part is not None})


def read_status(table: Table, columns: Columns, options: OutcomeOptions) -> Status:
    reason = is_dropout = None
    if options.dropout is not None or options.dropout_value:
        reason, is_dropout = _dropouts(table, columns.dropout or columns.event, options.dropout_value)
    exempt = False if is_dropout is None or columns.dropout else is_dropout
    is_censoring = options.censored is not None
    values, is_event = _events(table, columns.event, options.event_value, is_censoring=is_censoring, exempt=exempt)
    return Status(values, is_event, reason, is_dropout)


def _flags(table: Table, values: pd.Series, exempt: np.ndarray | bool = False) -> tuple[np.ndarray, np.ndarray] | None:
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


def _dropouts(table: Table, name: str, dropout_values: Sequence[str]) -> tuple[pd.Series, np.ndarray]:
    """The column, and whether each of its rows is a drop-out (False where missing)."""
    values = table.column(name, "levels", case="merge")
    if dropout_values:
        return values, np.logical_or.reduce(matches(table, values, dropout_values, "dropout_value"))
    if flags := _flags(table, values):
        return values, flags[0]
    raise ValueError(
        f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {frequencies(values)}. "
        f"Name the value or values that mean a drop-out with {table.options.mention('dropout_value')}."
    )


def _events(
    table: Table, name: str, event_values: Sequence[str], *, is_censoring: bool, exempt: np.ndarray | bool
) -> tuple[pd.Series, np.ndarray]:
    """The column, and whether each of its rows is an event (False where missing). `exempt` rows may hold any value."""
    values = table.column(name, "levels", case="merge")
    if not (event_values or is_censoring):
        _question_name(table, values)
    if event_values:
        is_event = np.logical_or.reduce(matches(table, values, event_values, "event_value"))
    elif flags := _flags(table, values, exempt):
        is_event = flags[is_censoring]
    else:
        advice = "Name the value or values that mean an event with {event_value}; all others count as censored."
        if is_censoring and 0 in held(values):
            advice += " In CDISC's CNSR that is {event_value:0}."
        raise ValueError(
            f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {frequencies(values)}. "
            + table.options.phrase(advice)
        )
    _question_reversal(table, values, is_event, is_censoring or fold(str(values.name)) == "cnsr", bool(event_values))
    return values, is_event


def _question_name(table: Table, values: pd.Series) -> None:
    name = str(values.name)
    yes = next((label(level) for level in held(values) if truth(level)), None)
    event = table.options.mention("event")
    choice = f"If {yes or 1} means censored, use {table.options.hint('censored', name)} in place of {event}"
    choice += f"; if it means an event, add {table.options.hint('event_value', yes)}." if yes else "."
    if fold(name) == "cnsr":
        raise ValueError(f"{name} is CDISC's censoring flag, but was given as {event}. {choice}")
    if re.match(r"(is.?)?(cens|alive|living|survived)", fold(name)):
        warnings.warn(f"column {name!r} is named like a censoring flag, but is read as events. {choice}", stacklevel=2)


def _question_reversal(table: Table, values: pd.Series, is_event: np.ndarray, is_flag: bool, was_named: bool) -> None:
    """Warn if the labels, or the column's being a flag of censoring, say that the events are the censored."""
    counted, others = ([label(level) for level in held(values[rows])] for rows in (is_event, ~is_event))
    says_event = [text for text in (*counted, *others) if _EVENT.match(text) and not _NO_EVENT.match(text)]
    wrong = [text for text in counted if _NO_EVENT.match(text)]
    if not was_named and says_event and not set(says_event) & set(counted):
        wrong = counted
    if is_flag and was_named:
        codes = table.codes(str(values.name))
        zeros = held(values[(codes == 0).to_numpy(dtype=bool)]) if codes is not None else []
        wrong = [text for text in counted if truth(text) is not False and text not in (*says_event, *zeros)]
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
        advice = table.options.hints(na=unknown, drop_missing=True)
        if any(map(is_sentinel, unknown)):  # As a missing value, 9 would take a time of 9 with it.
            known = [
                text
                for text in map(label, held(table.column(str(values.name), "levels", case="merge")))
                if text not in unknown
            ]
            advice = table.options.hint("where", {values.name: known})
        warnings.warn(
            f"in column {values.name!r}, {listing(unknown)} seems to mean unknown, but is counted as {counted_as}. "
            f"To leave those rows out, add {advice}.",
            stacklevel=2,
        )


def describe_coding(table: Table, read: Status) -> str:
    status, is_event, reason, is_dropout = read
    kinds = {"event": status[is_event]}
    if reason is None or is_dropout is None:
        kinds["censored"] = status[~is_event]
        question_unknown(table, kinds["censored"], "censored")
        return _describe(kinds)
    if (both := is_event & is_dropout).any():
        raise ValueError(
            f"a subject has the event or drops out, but {status.name!r} gives an event and {reason.name!r} "
            f"a drop-out in {row_list(status.index[both])}."
        )
    kinds |= {"drop-out": reason[is_dropout], "administrative": reason[~is_event & ~is_dropout]}
    if reason.name != status.name:
        question_unknown(table, status[~is_event], "censored")
    question_unknown(table, kinds["administrative"], "administrative censoring")
    return _describe(kinds)


def _describe(kinds: dict[str, pd.Series]) -> str:
    """``status: event = 2 (9 rows); censored = 0 (5 rows)``, with a column's name wherever it changes."""
    parts = []
    column = None
    for kind, values in kinds.items():
        parts.append(f"{values.name}: " * (values.name != column) + f"{kind} = {frequencies(values) or 'none'}")
        column = values.name
    return "; ".join(parts)
