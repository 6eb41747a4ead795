"""Says what each label of a status, or of a reason for leaving, means. None is given a meaning by its words."""

import re

import numpy as np
import pandas as pd

from jaxcg.data.outcome.options import OutcomeOptions
from jaxcg.data.outcome.rows import labels_of, named_rows, truth
from jaxcg.data.table import Table
from jaxcg.data.text.dates import looks_like_dates
from jaxcg.runtime.wording import frequencies, listing

_MOST_LABELS = 200  # A message spells out the option for up to this many labels.
# Nothing in a column of 0 and 1 shows which is the event. These words can only make us ask, if its name or its value
# labels say the reverse of the option by which it was given.
_CENSORING = re.compile(r"(?<!un)(?<!no[nt].)(?<!li)([cz]ens(?!us)|cnsr|alive|living|survived|survivor)", re.IGNORECASE)
_EVENT = re.compile(r"(is.?|os.?|pfs.?)?(dead|death|died|deceased|event)", re.IGNORECASE)


def event_rows(table: Table, values: pd.Series, options: OutcomeOptions, is_dropout: np.ndarray) -> np.ndarray:
    """Mark the events in a column of statuses. `is_dropout` marks the rows whose value was named as a drop-out."""
    is_event = named_rows(table, values, options.event_value, "event_value")
    is_censored = named_rows(table, values, options.censored_value, "censored_value")
    _refuse_named_twice(table, values[is_event & is_censored], "{event_value} and {censored_value}")
    left = values.notna().to_numpy() & ~is_event & ~is_censored & ~is_dropout
    if options.event_value:
        has_blanks = options.blank_censored and bool(table.blanks(str(values.name)).any())
        _refuse_left_over(table, values[left], options, "censored_value", has_blanks)
        return is_event
    if not options.censored_value:
        flags = _flags(table, values, is_dropout)
        if flags is None and (options.censored or not options.blank_censored):
            raise _not_a_flag(values, _ways_to_decode(table, values, options))
        yes, no = flags or (left, left)
        is_event = no if options.censored else yes
        _refuse_reversed(table, values, is_event, bool(options.censored))
        if flags:
            return is_event
    _refuse_left_over(table, values[left], options, "event_value", False)
    return left


def dropout_rows(table: Table, values: pd.Series, options: OutcomeOptions) -> np.ndarray:
    """Mark the drop-outs: the rows with one of the named values, or else those that say yes."""
    if options.dropout_value:
        return named_rows(table, values, options.dropout_value, "dropout_value")
    flags = _flags(table, values, False)
    if flags is None:
        raise _not_a_flag(values, table.options.phrase("Name the values that mean a drop-out with {dropout_value}."))
    return flags[0]


def check_reasons(
    table: Table, reason: pd.Series, options: OutcomeOptions, is_dropout: np.ndarray, is_censored: np.ndarray
) -> None:
    """Refuse a column of reasons if several that the censored have are left over. An event's reason does not matter."""
    is_named = named_rows(table, reason, options.administrative_value, "administrative_value")
    _refuse_named_twice(table, reason[is_named & is_dropout], "{dropout_value} and {administrative_value}")
    others = is_censored & ~is_dropout & ~is_named
    is_blank = reason.isna().to_numpy()
    _refuse_left_over(table, reason[others & ~is_blank], options, "administrative_value", (others & is_blank).any())


def _flags(table: Table, values: pd.Series, exempt: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Mark the rows that say yes and those that say no. Return None if a row that is not `exempt` says neither.

    The labels are tried first, and then the codes behind them.
    """
    present = values.notna().to_numpy()
    for coding in (values, table.stored(str(values.name))):
        levels = coding.dropna().unique().tolist()
        yes, no = (
            coding.isin([level for level in levels if truth(level) is flag]).to_numpy(bool) & present
            for flag in (True, False)
        )
        if (yes | no | ~present | exempt).all():
            return yes, no
    return None


def _not_a_flag(values: pd.Series, advice: str) -> ValueError:
    return ValueError(
        f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {frequencies(values)}. {advice}"
    )


def _ways_to_decode(table: Table, values: pd.Series, options: OutcomeOptions) -> str:
    """The advice for a column of statuses that is no plain flag, fitted to what it holds."""
    labels = labels_of(values)
    advice = table.options.phrase("Name the values of events with {event_value}, or the others with {censored_value}.")
    if options.censored or _CENSORING.search(str(values.name)):
        if labels[0] == "0":
            advice = f"For CDISC's CNSR, use {table.options.hints(event_value=0, censored_value=labels[1:])}. {advice}"
    elif values.isna().any():
        advice = table.options.phrase("If a blank means no event, add {blank_censored:True}. ") + advice
    elif all(map(str.isdigit, labels)) and max(map(int, labels)) > 2:
        advice += f" If they are numbers of subjects, use {table.options.hint('event_count', values.name)}"
        advice += table.options.phrase(" and {censored_count:COL} in place of {event}.")
    return advice


def _refuse_named_twice(table: Table, twice: pd.Series, options: str) -> None:
    """Refuse the labels in `twice`, if there are any, which both of these `options` name."""
    if len(twice):
        both = table.options.phrase(options)
        raise ValueError(f"in column {twice.name!r}, {listing(labels_of(twice))} is named by both {both}.")


def _refuse_left_over(table: Table, left: pd.Series, options: OutcomeOptions, option: str, has_blanks: bool) -> None:
    """Refuse the labels that no option names, unless it is plain that they have the meaning of `option`.

    That is so if there is only one, and if neither named labels nor blanks have that meaning already. Dates of the
    event count as one label, and so do a blank and a no.
    """
    labels = labels_of(left)
    named = getattr(options, option)
    is_one = len(labels) == 1 or (option == "event_value" and all(looks_like_dates([text]) for text in labels))
    if not labels or (is_one and not named and not (has_blanks and truth(labels[0]) is not False)):
        return
    hint = table.options.hint
    meaning, others = {
        "event_value": ("events", "any that means no event with {censored_value}, or with {dropout_value}"),
        "censored_value": ("censored", "any event with {event_value}, and any drop-out with {dropout_value}"),
        "administrative_value": ("administrative", "any drop-out with {dropout_value}"),
    }[option]
    every = hint(option, [*named, *labels]) if len(labels) <= _MOST_LABELS else "a column of 0 and 1 in its place"
    # As a missing value, a code such as 9 would take a time of 9 with it.
    if any(text.lstrip("-").isdigit() for text in labels):
        unknown = f"choose the other rows with {hint('where', {left.name: 'VALUE'})}"
    else:
        unknown = f"leave its rows out with {table.options.hints(na='LABEL', drop_missing=True)}"
    raise ValueError(
        f"column {left.name!r} has labels that must each be given a meaning: {frequencies(left, _MOST_LABELS)}. "
        f"If these are all {meaning}, use {every}. Otherwise name {table.options.phrase(others)}. "
        f"If a label means that the outcome is not known, {unknown}."
    )


def _refuse_reversed(table: Table, values: pd.Series, is_event: np.ndarray, is_censoring: bool) -> None:
    """Refuse a flag whose name or value labels say the reverse of how it would be read."""
    hint = table.options.hint
    name = str(values.name)
    events = labels_of(values[is_event])
    others = labels_of(values[~is_event])
    confirm = hint("event_value", events) if events else hint("censored_value", others)
    if (_EVENT.fullmatch if is_censoring else _CENSORING.search)(name):
        given, meant, kind = ("censored", "event", "events") if is_censoring else ("event", "censored", "censoring")
        mention = table.options.mention(given)
        raise ValueError(
            f"column {name!r} is named like a flag of {kind}, but was given as {mention}. If its name is right, use "
            f"{hint(meant, name)} in place of {mention}. If it was given rightly, add {confirm}."
        )
    if others and (any(map(_CENSORING.search, events)) or any(map(_EVENT.fullmatch, others))):
        raise ValueError(
            f"by the codes of column {name!r}, {listing(others)} is censored, but its labels say the reverse. "
            f"If that is the event, add {hint('event_value', others)}. If the codes are right, add {confirm}."
        )
