"""Subjects with several rows: finding them, and checking that their rows agree."""

import re
import warnings

import numpy as np
import pandas as pd

from jaxcg.data.missing import is_placeholder
from jaxcg.data.outcome.columns import Columns
from jaxcg.data.outcome.intervals import chained_rows
from jaxcg.data.table import Table
from jaxcg.data.text.labels import fold
from jaxcg.runtime.wording import count_of, listing, quoted

_SUBJECT = re.compile(
    r"(.*[\W_])?(u?subj(ect)?|pat(ient)?|pt|case|participant|person)[\W_]?(id|no|nr|num(ber)?|(bar)?code)"
    r"|id|pid|mrn|patient|subject|participant",
    re.IGNORECASE,
)
_SCREENED_ROWS = 2000


def subject_ids(table: Table, name: str) -> pd.Series:
    """Each row's subject, as spelled: 7 and 007 are two."""
    ids = table.column(name, "text").astype(object)
    return ids.mask(is_placeholder(ids.fillna("")))


def first_rows(keys: pd.Series) -> np.ndarray:
    """For each row, the position of the first row with its key."""
    codes, _ = pd.factorize(keys, use_na_sentinel=False)
    return np.unique(codes, return_index=True)[1][codes]


def disagreement(ids: pd.Series, first: np.ndarray, values: pd.Series) -> str | None:
    """Where the rows of one subject differ in `values`, in words."""
    codes, _ = pd.factorize(values)
    if not (differs := codes != codes[first]).any():
        return None
    row = int(differs.argmax())
    cells = (
        f"{'nothing' if codes[i] < 0 else quoted(values.iloc[i])} in row {ids.index[i]}" for i in (first[row], row)
    )
    others = len(np.unique(first[differs])) - 1
    return (
        f"the rows of {ids.name} {quoted(ids.iloc[row])} disagree in {values.name!r}: {', but '.join(cells)}"
        + f" (so do those of {count_of(others, 'other subject')})" * (others > 0)
    )


def one_row_each(table: Table, ids: pd.Series, parts: list[pd.Series]) -> np.ndarray:
    """Which rows are a subject's first. The others must agree with it in all `parts`."""
    first = first_rows(ids)
    for part in parts:
        if found := disagreement(ids, first, part):
            advice = table.options.phrase("With {id}, they must be alike. Correct them, or choose rows with {where}.")
            raise ValueError(f"{found}. {advice}")
    return first == np.arange(len(first))


def question_repeats(table: Table, columns: Columns, time: pd.Series, alike: list[np.ndarray]) -> bool:
    """Warn if some column shows that subjects have several rows, which would agree in `time` and `alike`."""
    used = columns.used
    for name in table.names:
        if fold(name) == "paramcd" and len(found := table.column(name, "text", case="keep").dropna().unique()) > 1:
            warnings.warn(
                f"the rows mix several endpoints ({name}: {listing(found)}), so subjects may count more than once. "
                f"Choose one, as in {table.options.hint('where', {name: found[0]})}.",
                stacklevel=2,
            )
            return True
    for name in sorted((name for name in table.names if name not in used), key=lambda n: not _SUBJECT.fullmatch(n)):
        if repeats := _repeats(table, name, [time.to_numpy(), *alike]):
            n_rows, n_subjects, agree = repeats
            advice = (
                f"To count each subject once, use {table.options.hint('id', name)}."
                if agree
                else table.options.phrase(
                    "The rows of a subject differ, so keep one for each, in the file or with {where}."
                )
            )
            advice = chained_rows(table, columns, table.stored(name), time) or advice
            warnings.warn(
                f"{n_rows:,} rows have only {n_subjects:,} values of {name!r}, but each row is counted as a subject. "
                + advice,
                stacklevel=2,
            )
            return True
    return False


def _repeats(table: Table, name: str, outcome: list[np.ndarray]) -> tuple[int, int, bool] | None:
    """If the column seems to name subjects and some recur: its rows, its subjects, and whether their rows agree.

    It seems to by its name, or because rows with the same value have the same outcome without its being a time too.
    """
    is_named = _SUBJECT.fullmatch(name) is not None
    time = outcome[0]
    for limit in (None,) if is_named or len(table) <= _SCREENED_ROWS else (_SCREENED_ROWS, None):
        keys = table.stored(name, limit)
        if not is_named and not _may_name(keys.iloc[:100].dropna().tolist()):
            return None
        if keys.dtype.kind != "O" and pd.Index(keys).is_unique:
            continue
        codes, found = pd.factorize(keys)
        if len(found) == len(keys):
            continue
        texts = list(map(str, found.tolist())) if keys.dtype.kind == "O" else []
        blank = [
            i
            for i, (t, no) in enumerate(zip(texts, is_placeholder(texts), strict=True))
            if no or t in table.options.missing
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
    """Names and whole numbers may name a subject; fractions and dates do not."""
    return not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*|\d+[-/.]\w+[-/.]\d+([ T].*)?", str(value)) for value in values)
