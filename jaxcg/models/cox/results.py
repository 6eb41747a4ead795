"""What the tables of several Cox fits share."""

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from jaxcg.inference.results import describe_counts, plain_data, table_text
from jaxcg.plots.hazard_ratios import ratio_texts, term_labels
from jaxcg.runtime.checks.cohort import Cohort


def subject_counts(cohort: Cohort) -> dict[str, Any]:
    """As `CoxTable` has them."""
    flagged = cohort.dropout is not None
    return {
        "n": len(cohort.time),
        "events": int(cohort.event.sum()),
        "dropouts": int(cohort.dropout.sum()) if flagged else None,
        "administrative": int(cohort.administrative.sum()) if flagged else None,
    }


def ratio_table_text(table: pd.DataFrame) -> str:
    """A table of hazard ratios for reading, with one column for the terms' names."""
    labels = term_labels(table)
    width = max(map(len, [*labels, "feature"]))
    shown = table.drop(columns=["feature", "category", "reference"])
    shown[["hazard_ratio", "lower", "upper"]] = ratio_texts(table)
    shown.insert(0, "feature".ljust(width), [label.ljust(width) for label in labels])
    return table_text(shown, missing="")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxTable:
    n: int
    events: int
    dropouts: int | None
    administrative: int | None
    level: float
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def to_dict(self) -> dict[str, object]:
        """The fields as plain Python data, with the table as a list of rows."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: plain_data(value) for name, value in values.items() if value is not None}

    def _subjects_line(self) -> tuple[str, str]:
        names = "n", "events", "dropouts", "administrative"
        return "subjects", describe_counts({name: getattr(self, name) for name in names})
