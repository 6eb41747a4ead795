"""Subjects with several rows: finding them, and checking that their rows agree."""

import re

import numpy as np
import pandas as pd

from jaxcg.data.missing import is_placeholder
from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.intervals import chained_rows
from jaxcg.data.table import Table
from jaxcg.data.text.labels import fold
from jaxcg.runtime.wording import count_of, listing, quoted, warn

# These are the usual names of a column that identifies subjects.
_SUBJECT = re.compile(
    r"(.*[\W_])?(u?subj(ect)?|pat(ient)?|pt|case|participant|person)[\W_]?(id|no|nr|num(ber)?|(bar)?code)"
    r"|id|pid|mrn|patient|subject|participant",
    re.IGNORECASE,
)
_SCREENED_ROWS = 2000  # Most columns of a long table are ruled out as ids by this many rows, which saves time.


def subject_ids(table: Table, name: str) -> pd.Series:
    """Read each row's subject as text, so that 7 and 007 are two subjects."""
    ids = table.column(name, "text").astype(object)
    return ids.mask(is_placeholder(ids.fillna("")))


def first_rows(keys: pd.Series) -> np.ndarray:
    """Return, for each row, the position of the first row that has the same key."""
    codes, _ = pd.factorize(keys, use_na_sentinel=False)
    return np.unique(codes, return_index=True)[1][codes]


def disagreement(ids: pd.Series, first: np.ndarray, values: pd.Series) -> str | None:
    """Describe the first place where the rows of one subject differ in `values`, or return None if none do."""
    codes, _ = pd.factorize(values)
    differs = codes != codes[first]
    if not differs.any():
        return None

    def cell(position: int) -> str:
        if codes[position] < 0:
            value = "nothing"
        else:
            value = quoted(values.iloc[position])
        return f"{value} in row {ids.index[position]}"

    row = int(differs.argmax())
    subject = f"{ids.name} {quoted(ids.iloc[row])}"
    text = f"the rows of {subject} disagree in {values.name!r}: {cell(first[row])}, but {cell(row)}"
    others = len(np.unique(first[differs])) - 1
    if others > 0:
        text += f" (so do those of {count_of(others, 'other subject')})"
    return text


def one_row_each(table: Table, ids: pd.Series, parts: list[pd.Series]) -> np.ndarray:
    """Mark each subject's first row. Its other rows must agree with that one in all `parts`."""
    first = first_rows(ids)
    for part in parts:
        found = disagreement(ids, first, part)
        if found:
            advice = table.options.phrase("With {id}, they must be alike. Correct them, or choose rows with {where}.")
            raise ValueError(f"{found}. {advice}")
    return first == np.arange(len(first))


def question_repeats(table: Table, columns: Columns, time: pd.Series, alike: list[np.ndarray]) -> bool:
    """Warn if some column shows that subjects have several rows, which would agree in `time` and `alike`."""
    used = columns.used
    for name in table.names:
        if fold(name) != "paramcd":  # This is CDISC's column for the endpoint.
            continue
        found = table.column(name, "text", case="keep").dropna().unique()
        if len(found) > 1:
            warn(
                f"the rows mix several endpoints ({name}: {listing(found)}), so subjects may count more than once. "
                f"Choose one, as in {table.options.hint('where', {name: found[0]})}."
            )
            return True
    for name in sorted((name for name in table.names if name not in used), key=lambda n: not _SUBJECT.fullmatch(n)):
        repeats = _repeats(table, name, [time.to_numpy(), *alike])
        if repeats:
            n_rows, n_subjects, agree = repeats
            if agree:
                advice = f"To count each subject once, use {table.options.hint('id', name)}."
            else:
                advice = table.options.phrase(
                    "The rows of a subject differ, so keep one for each, in the file or with {where}."
                )
            advice = chained_rows(table, columns, table.stored(name), time) or advice
            warn(
                f"{n_rows:,} rows have only {n_subjects:,} values of {name!r}, but each row is counted as a subject. "
                + advice
            )
            return True
    return False


def _repeats(table: Table, name: str, outcome: list[np.ndarray]) -> tuple[int, int, bool] | None:
    """Count the rows and subjects of a column that seems to name subjects, and say whether their rows agree.

    A column seems to name subjects if it is called so, or if rows with the same value have the same outcome. In the
    second case it must not rise or fall with the time, or it would be just another measure of time. The result is None
    for any other column, and if no subject recurs.
    """
    is_named = _SUBJECT.fullmatch(name) is not None
    time = outcome[0]
    row_limits: list[int | None] = [None]
    if not is_named and len(table) > _SCREENED_ROWS:
        row_limits.insert(0, _SCREENED_ROWS)
    for limit in row_limits:
        keys = table.stored(name, limit)
        if not is_named and not _may_name(keys.iloc[:100].dropna().tolist()):
            return None
        if keys.dtype.kind != "O" and pd.Index(keys).is_unique:
            continue
        codes, found = pd.factorize(keys)
        if len(found) == len(keys):
            continue
        if keys.dtype.kind == "O":
            texts = list(map(str, found.tolist()))
        else:
            texts = []
        blank = [
            code
            for code, (text, stands_for_none) in enumerate(zip(texts, is_placeholder(texts), strict=True))
            if stands_for_none or text in table.options.missing
        ]
        rows = np.flatnonzero((codes >= 0) & ~np.isin(codes, blank))
        first = rows[first_rows(pd.Series(codes[rows]))]
        again = rows != first
        same = np.logical_and.reduce([part[rows] == part[first] for part in outcome])
        if not is_named and (~same).sum() > 0.1 * again.sum():
            return None
        if limit is None and again.any() and (~again).sum() > 1 and (is_named or again.sum() > 1):
            numbers = pd.to_numeric(keys.iloc[rows].astype(object), errors="coerce").iloc[np.argsort(time[rows])]
            if is_named or not (numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing):
                return len(rows), int((~again).sum()), bool(same.all())
    return None


def _may_name(values: list) -> bool:
    """Whether these values could identify subjects. Names and whole numbers could, but not fractions or dates."""
    return not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*|\d+[-/.]\w+[-/.]\d+([ T].*)?", str(value)) for value in values)
