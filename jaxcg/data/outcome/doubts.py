"""Warnings where a column's name or labels suggest that its events were mistaken. They never change a result."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcg.data.missing import is_placeholder, is_sentinel, means_unknown
from jaxcg.data.outcome.rows import held, holding, ignoring, is_dash, labels_of, matches, question_spellings, truth
from jaxcg.data.table import Table
from jaxcg.data.text.labels import fold
from jaxcg.runtime.wording import count_of, listing, warn

# Labels may begin with their code, as 0:LIVING does.
_NO_EVENT = re.compile(
    r"[\W\d]*((right\W)?(cens|zensiert)|(still )?(alive|living)(?!\W+with\b)|surviv(ed|or|ing)|lost\b|withdr[ae]w"
    r"|(no|not|non|without)\W?(event|dea(d|th)|died|deceased|relapse|recur|progress|fail)|\w+\Wfree|lebt|lebend|viv[oa])",
    re.IGNORECASE,
)
_EVENT = re.compile(r"[\W\d]*(dead|death|died|deceased|event|fail|relapse|recur|progress|uncensored)", re.IGNORECASE)
_DEATH = re.compile(r"\b(dead|deaths?|died|deceased|killed|expired|fatal|causes?)\b", re.IGNORECASE)
_UNSURE = re.compile(r"\b(if|whether|alive|status)\b|\b(no|not|non|never)\W(dea|die|dece|fatal)", re.IGNORECASE)
# In a column of causes these say that there was no event, although they are not blank.
_NOTHING = re.compile(r"'?[-\u2013\u2014]+|none|nil|n\W?a\W?|\W?not applicable\W?|alive with\b.*", re.IGNORECASE)
_CAUSES = re.compile(r"cause|reason|(?<![a-z])u?cod(?![a-z])", re.IGNORECASE)

_SEQUENCE_LENGTH = 4  # Surveys keep up to three codes in a row, 7, 8 and 9, for answers that are missing.
# A code that is most of its outcome can still be a few stray rows, if that outcome is rare or the file is tiny.
_FEWEST_IN_BULK = 5
_LEAST_SHARE_IN_BULK = 0.05


def says_no_event(text: str) -> bool:
    """Whether a label seems to mean that the subject did not have the event, as "no" and "alive" do."""
    return truth(text) is False or _NO_EVENT.match(text) is not None


def names_causes(name: object) -> bool:
    """Whether a column's name suggests that it holds causes of death, or reasons."""
    return _CAUSES.search(str(name)) is not None


def _says_event(text: str) -> bool:
    return _EVENT.match(text) is not None and not _NO_EVENT.match(text)


def _says_death(text: str) -> bool:
    words = text.replace("_", " ")
    return _DEATH.search(words) is not None and not (_UNSURE.search(words) or _NO_EVENT.match(words))


def question_name(table: Table, values: pd.Series) -> None:
    """Warn if the column of events, with no values named, is named like a censoring flag. Refuse CDISC's CNSR."""
    name = str(values.name)
    yes = next(filter(truth, labels_of(values)), None)
    event = table.options.mention("event")
    choice = f"If {yes or 1} means censored, use {table.options.hint('censored', name)} in place of {event}"
    if yes:
        choice += f"; if it means an event, add {table.options.hint('event_value', yes)}."
    else:
        choice += "."
    if fold(name) == "cnsr":
        raise ValueError(f"{name} is CDISC's censoring flag, but was given as {event}. {choice}")
    if re.match(r"(is.?)?(cens|alive|living|survived)", fold(name)):
        warn(f"column {name!r} is named like a censoring flag, but is read as events. {choice}")


def _warn_reversed(values: pd.Series, wrong: list[str], remedy: str) -> None:
    """Warn that the labels in `wrong`, if there are any, seem to mean censored but are counted as events."""
    if wrong:
        warn(
            f"in column {values.name!r}, {listing(wrong)} seems to mean censored, but is counted as an event. "
            f"If that is wrong, {remedy}."
        )


def _likely_events(table: Table, others: list[str]) -> str:
    """Spell the option `event_value` with those of the labels `others` that seem to mean the event."""
    right = [text for text in others if _says_event(text) or truth(text) is False]
    if not right and len(others) == 1:
        right = others
    if right:
        return table.options.hint("event_value", right)
    return table.options.mention("event_value")


def _against_flag(table: Table, values: pd.Series, events: list[str]) -> list[str]:
    """Find the values among `events` that mean censored if the column is a flag of censoring."""
    codes = table.codes(str(values.name))
    if codes is not None:
        zeros = labels_of(values[(codes == 0).to_numpy(dtype=bool)])
    else:
        zeros = []
    return [text for text in events if truth(text) is not False and not _says_event(text) and text not in zeros]


def question_flags(table: Table, values: pd.Series, is_event: np.ndarray) -> None:
    """Warn if the value labels of a column coded 0/1 say the reverse of how it is read."""
    events = labels_of(values[is_event])
    others = labels_of(values[~is_event])
    wrong = list(filter(_NO_EVENT.match, events))
    if any(map(_says_event, others)) and not any(map(_says_event, events)):
        wrong = events
    _warn_reversed(values, wrong, f"add {_likely_events(table, others)}")


def question_named_events(
    table: Table, values: pd.Series, is_event: np.ndarray, is_unnamed: np.ndarray, is_censoring: bool
) -> None:
    """Warn of doubtful labels in a column whose events were named, so that all other values are censored."""
    hint = table.options.hint
    events = labels_of(values[is_event])
    unnamed = labels_of(values[is_unnamed])
    is_flag = is_censoring or fold(str(values.name)) == "cnsr"
    if is_flag:
        wrong = _against_flag(table, values, events)
    else:
        wrong = list(filter(_NO_EVENT.match, events))
    _warn_reversed(values, wrong, f"replace the values given by {_likely_events(table, labels_of(values[~is_event]))}")
    spellings = question_spellings(table, values, events, unnamed, "event_value")
    deaths = [text for text in unnamed if _says_death(text) and text not in spellings]
    if deaths and any(map(_says_death, events)):
        living = [text for text in unnamed if text not in (*deaths, *spellings)]
        every = hint("event_value", events + spellings + deaths)
        instead = ""
        if living:
            instead = f", or {hint('censored_value', living)} in its place"
        if len(deaths) == 1:
            verbs = "looks like a death counts"
        else:
            verbs = "look like deaths count"
        warn(
            f"in column {values.name!r}, {count_of(deaths, 'label')} that {verbs} as censored: "
            f"{listing(deaths)}. To count every death, use {every}{instead}. "
            f"To confirm that they are censored, add {hint('censored_value', unnamed)}."
        )


def question_other_events(
    table: Table, values: pd.Series, is_event: np.ndarray, named_censored: np.ndarray, is_censoring: bool
) -> None:
    """Warn of doubtful labels in a column where every value is an event, unless blank or named as censored."""
    events = labels_of(values[is_event])
    named = labels_of(values[named_censored])
    spellings = question_spellings(table, values, named, events, "censored_value")
    wrong = [text for text in events if _NO_EVENT.match(text) or _NOTHING.fullmatch(text)]
    if is_censoring or fold(str(values.name)) == "cnsr":
        wrong += _against_flag(table, values, list(filter(str.isdigit, events)))
    elif not named:
        wrong += [text for text in events if truth(text) is False]
    wrong = [text for text in wrong if text not in spellings]
    right = table.options.hint("censored_value", [text for text in named if not _says_event(text)] + spellings + wrong)
    if named:
        _warn_reversed(values, wrong, f"replace the values given by {right}")
    else:
        _warn_reversed(values, wrong, f"add {right}")


def question_dropouts(table: Table, reason: pd.Series, wanted: Sequence[str], rows: np.ndarray) -> None:
    """Warn of other spellings of the drop-outs' values, in the `rows` where these would matter."""
    is_named = np.logical_or.reduce(matches(table, reason, wanted, "dropout_value"))
    question_spellings(table, reason, labels_of(reason[is_named]), labels_of(reason[rows & ~is_named]), "dropout_value")


def _is_ordinary_code(text: str, values: pd.Series, rows: np.ndarray) -> bool:
    """Whether a number that code books keep for a missing value is used like any other code here.

    `rows` are those that count as the same outcome as it does.
    """
    if not is_sentinel(text):
        return False
    levels = dict(zip(labels_of(values), held(values), strict=True))
    # A code for "unknown" stands apart from the others. This one continues their sequence.
    if int(text) > 0 and all(str(int(text) - step) in levels for step in range(1, _SEQUENCE_LENGTH)):
        return True
    # Nor does it make up the bulk of an outcome, which leaving it out would all but remove.
    count = (rows & holding(values, [levels[text]])).sum()
    return bool(count >= _FEWEST_IN_BULK and 2 * count > rows.sum() and count > _LEAST_SHARE_IN_BULK * len(values))


def question_unknown(table: Table, values: pd.Series, rows: np.ndarray, counted_as: str, keeps_blanks: bool) -> None:
    """Warn of the values in these rows that seem to say that the outcome is not known."""
    texts = labels_of(values[rows])
    unknown = [text for text in texts if text not in "+-" and (means_unknown(text) or is_sentinel(text))]
    unknown = [text for text in unknown if not _says_death(text)]  # Only the cause is unknown.
    unknown = [text for text in unknown if not (keeps_blanks and is_dash(text))]
    unknown = [text for text in unknown if not _is_ordinary_code(text, values, rows)]
    if counted_as == "an event":
        unknown = [text for text in unknown if not _NOTHING.fullmatch(text)]
        unknown = [text for text in unknown if not names_causes(values.name) or is_placeholder([text])[0]]
    if not unknown or unknown == texts == ["-1"]:  # Beside 1 alone, -1 is a way to say no.
        return
    advice = f"add {table.options.hints(na=unknown, drop_missing=True)}"
    if any(map(is_sentinel, unknown)):  # As a missing value, 9 would take a time of 9 with it.
        levels = dict(zip(labels_of(values), held(values), strict=True))
        if keeps_blanks and values.isna().any():
            advice = ignoring(table, values.index[rows & holding(values, [levels[text] for text in unknown])])
        else:
            advice = f"add {table.options.hint('where', {values.name: [t for t in levels if t not in unknown]})}"
    warn(
        f"in column {values.name!r}, {listing(unknown)} seems to mean unknown, but is counted as {counted_as}. "
        f"To leave those rows out, {advice}."
    )
