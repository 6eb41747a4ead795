"""How the results of Cox fits are printed, and what the tables of several fits share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcg.inference.results import describe_counts, plain_data, table_text
from jaxcg.models.common.notes import ALL_DROP_OUT, ALL_DROP_OUT_BRIEFLY
from jaxcg.plots.hazard_ratios import ratio_texts, term_labels
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import listing

_MOST_CODES = 20  # Whole numbers with more distinct values than this are taken for a count or a measurement.
_LEAST_PER_CODE = 3  # So are those that hardly repeat, as the ages of a few subjects do.


def subject_counts(cohort: Cohort) -> dict[str, Any]:
    """The fields of `CoxTable` that count subjects."""
    counts = {"n": len(cohort.time), "events": int(cohort.event.sum())}
    if cohort.dropout is None:
        return {**counts, "dropouts": None, "administrative": None}
    return {**counts, "dropouts": int(cohort.dropout.sum()), "administrative": int(cohort.administrative.sum())}


def possible_codes(names: Sequence[str], matrix: Float[np.ndarray, "n columns"]) -> dict[str, list[float]]:
    """The columns whose few whole numbers may stand for categories, each with its values. NaN is left out.

    Two numbers that are 1 apart are not among them, since their slope is the ratio of the two categories.
    """
    found = {}
    is_whole = ((matrix == np.rint(matrix)) | np.isnan(matrix)).all(axis=0)
    has_range = np.fmax.reduce(matrix) - np.fmin.reduce(matrix) > 1
    for j in np.flatnonzero(is_whole & has_range).tolist():
        present = matrix[~np.isnan(matrix[:, j]), j]
        values = np.unique(present)
        if len(values) <= min(_MOST_CODES, len(present) / _LEAST_PER_CODE):
            found[names[j]] = values.tolist()
    return found


def reading_notes(ties: str, all_drop_out: bool, codes: Mapping[str, Sequence[float]]) -> list[str]:
    """The sentences below a table of hazard ratios. `codes` is from `possible_codes`."""
    notes = [f"Ties are handled by {ties.capitalize()}'s method. The hazard ratio of a column of numbers is per unit."]
    if codes:
        name, values = next(iter(codes.items()))
        fact = f"{name!r} holds only {listing(values)}, and is fitted as one slope, per unit."
        if len(codes) > 1:
            fact = f"{listing(list(codes))} hold a few whole numbers, and each is fitted as one slope, per unit."
        notes.append(f"{fact} For categories, use X.astype({{{name!r}: 'category'}}).")
    if all_drop_out:
        notes.append(ALL_DROP_OUT)
    return notes


def plot_title(title: str, all_drop_out: bool) -> str:
    """A plot's title, with a second line if every censoring counts as a drop-out."""
    if all_drop_out:
        return f"{title}\n{ALL_DROP_OUT_BRIEFLY.capitalize()}"
    return title


def strata_lines(columns: Sequence[str] | None, count: int | None) -> list[tuple[str, str]]:
    """The line of a printed result that describes its strata, if it has any."""
    if not columns:
        return []
    return [("strata", f"{count:,}, by {listing(columns)}")]


def ratio_table_text(table: pd.DataFrame) -> str:
    """A table of hazard ratios for reading, with one column for the terms' names."""
    labels = term_labels(table)
    width = max(map(len, [*labels, "feature"]))
    shown = table.drop(columns=["feature", "category", "reference"])
    shown[["hazard_ratio", "lower", "upper"]] = ratio_texts(table)
    shown.insert(0, "feature".ljust(width), [label.ljust(width) for label in labels])
    return table_text(shown, missing="")


def tests_text(table: pd.DataFrame) -> str:
    """A table of the tests of proportional hazards for reading."""
    shown = table.copy()
    for name in ("model", "feature"):
        width = max(map(len, [*table[name], name]))
        shown[name] = table[name].str.ljust(width)
        shown = shown.rename(columns={name: name.ljust(width)})
    title = "Tests of proportional hazards: a small p means that a hazard ratio changes with time"
    return f"{title}\n{table_text(shown, missing='')}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxTable:
    """The base of the results that hold several fits. Older pickles lack the fields that have a default."""

    n: int
    events: int
    dropouts: int | None
    administrative: int | None
    level: float
    table: pd.DataFrame
    strata: tuple[str, ...] | None = None
    n_strata: int | None = None
    ties: str = "breslow"
    notes: tuple[str, ...] | None = None
    _codes: Mapping[str, Sequence[float]] | None = None

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def to_dict(self) -> dict[str, object]:
        """The fields as plain Python data, with each table as a list of rows."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if not field.name.startswith("_")}
        return {name: plain_data(value) for name, value in values.items() if value is not None}

    def _subject_lines(self) -> list[tuple[str, str]]:
        names = "n", "events", "dropouts", "administrative"
        counts = describe_counts({name: getattr(self, name) for name in names})
        return [("subjects", counts), *strata_lines(self.strata, self.n_strata)]

    def _all_drop_out(self, taus: Iterable[float]) -> bool:
        """Whether the numbers rest on taking every censoring for a drop-out."""
        return self.dropouts is None and self.events < self.n and any(taus)

    def _notes(self, taus: Iterable[float]) -> list[str]:
        return [*(self.notes or ()), *reading_notes(self.ties, self._all_drop_out(taus), self._codes or {})]
