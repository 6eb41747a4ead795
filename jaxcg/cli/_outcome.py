"""From a table's columns to follow-up times, events and groups. Only commands come here, so messages name flags."""

import shlex
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.data.labels import fold, split_lists, suggestion
from jaxcg.data.table import Table
from jaxcg.runtime.wording import cell_list, quoted, tally

_TRUTH = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(["0", "false", "f", "no", "n"], False)
_DAY_SECONDS = 86_400


def label(value: object) -> str:
    """A value as a user would type it: 1, not 1.0."""
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def follow_up(table: Table, name: str) -> pd.Series:
    """A column of times, NaN where missing."""
    values = table.column(name, case="keep")
    if values.dtype.kind == "m":
        return values.dt.total_seconds() / _DAY_SECONDS
    if values.dtype.kind == "M":
        raise ValueError(f"column {values.name!r} holds dates, not times. Give two date columns as --start and --end.")
    if values.dtype.kind not in "iuf" and values.notna().any():
        raise ValueError(f"column {values.name!r} must hold times as plain numbers; got {cell_list(values.dropna())}.")
    return values.astype(float)


def days_between(table: Table, start: str, end: str) -> pd.Series:
    """End minus start in days, NaN where either is missing."""
    first, last = (_dates(table, name, [start, end]) for name in (start, end))
    return (last - first).dt.total_seconds() / _DAY_SECONDS


def _dates(table: Table, name: str, companions: list[str]) -> pd.Series:
    values = table.column(name, case="keep", companions=companions)
    if values.dtype.kind == "M":
        return pd.to_datetime(values, utc=True)
    present = values.dropna()
    compact = present.map(label).astype(object)  # 20240131 is read as a number.
    compact = compact.where(compact.str.fullmatch(r"(19|20)\d{6}").astype(bool))
    dates = pd.to_datetime(compact, format="%Y%m%d", errors="coerce", utc=True)
    if dates.isna().any():
        advice = " If these are a spreadsheet's serial numbers, format them as dates." * (values.dtype.kind in "iuf")
        raise ValueError(
            f"column {values.name!r} must hold dates such as 2024-01-31; "
            f"got {cell_list(present[dates.isna()])}.{advice}"
        )
    return dates.reindex(values.index)


def _flags(table: Table, values: pd.Series, exempt: Any = False) -> tuple[pd.Series, pd.Series] | None:
    """The rows that say yes and those that say no, if all but the `exempt` say one of the two."""
    for coding in (values, table.codes(str(values.name))):
        if coding is not None:
            truth = {value: _TRUTH.get(fold(label(value))) for value in coding[values.notna()].unique()}
            yes, no = (coding.isin([value for value in truth if truth[value] is flag]) for flag in (True, False))
            if (yes | no | values.isna() | exempt).all():
                return yes, no
    return None


def dropouts(table: Table, name: str, dropout_values: Sequence[str]) -> tuple[pd.Series, pd.Series]:
    """The column, and whether each of its rows is a drop-out (False where missing)."""
    values = table.column(name, case="merge")
    if dropout_values:
        return values, np.logical_or.reduce(matches(table, values, dropout_values, "--dropout-value")) & values.notna()
    if flags := _flags(table, values):
        return values, flags[0]
    raise ValueError(
        f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {tally(values)}. "
        "Name the value or values that mean a drop-out with --dropout-value."
    )


def events(
    table: Table, name: str, event_values: Sequence[str], *, is_censoring: bool, exempt: Any = False
) -> tuple[pd.Series, pd.Series]:
    """The column, and whether each of its rows is an event (False where missing). `exempt` rows may hold any value."""
    values = table.column(name, case="merge")
    if event_values:
        return values, np.logical_or.reduce(matches(table, values, event_values, "--event-value")) & values.notna()
    if not is_censoring:
        _question_censoring_name(str(values.name))
    if flags := _flags(table, values, exempt):
        return values, flags[is_censoring]
    advice = " In CDISC's CNSR that is --event-value 0." if is_censoring else ""
    raise ValueError(
        f"column {values.name!r} is not coded 0/1, true/false or yes/no. It holds {tally(values)}. "
        f"Name the value or values that mean an event with --event-value; all others count as censored.{advice}"
    )


def _question_censoring_name(name: str) -> None:
    choice = f"If 1 means censored, use --censored {shlex.quote(name)}; if it means an event, add --event-value 1."
    if fold(name) == "cnsr":
        raise ValueError(f"{name} is CDISC's censoring flag, but was given as --event. {choice}")
    if fold(name).removeprefix("is_").startswith("cens"):
        warnings.warn(f"column {name!r} is named like a censoring flag, but is read as events. {choice}", stacklevel=2)


def matches(table: Table, values: pd.Series, wanted: Sequence[str], flag: str) -> list[np.ndarray]:
    """For each value that the user typed, the rows that hold it. A value that no row holds is refused."""
    distinct = {label(value): value for value in values.dropna().unique()}
    codes = table.codes(str(values.name))
    found = []
    for text in split_lists(wanted, distinct):
        number = pd.to_numeric(text, errors="coerce")
        if text in distinct:
            rows = values.isin([distinct[text]])
        elif values.dtype.kind in "iuf":
            rows = values == number
        elif values.dtype.kind == "b":
            rows = values.isin([_TRUTH[fold(text)]] if fold(text) in _TRUTH else [])
        else:
            rows = values.isin([value for shown, value in distinct.items() if fold(shown) == fold(text)])
            if codes is not None and not rows.any():
                rows = codes == number
        if not rows.any():
            near = "" if values.dtype.kind in "iuf" else suggestion(text, distinct)
            raise ValueError(
                f"{flag}: no row of column {values.name!r} holds {quoted(text)}.{near} It holds {tally(values)}."
            )
        found.append(rows.fillna(False).to_numpy(dtype=bool))
    if not found:
        raise ValueError(f"{flag} needs a value. Column {values.name!r} holds {tally(values)}.")
    return found
