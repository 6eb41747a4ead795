"""Reading a simulation's rows: which of them belong together, and which of their outputs are valid."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.runtime.checks.frames import as_pandas
from jaxcg.runtime.checks.values import check_choice
from jaxcg.runtime.wording import listing, warn
from jaxcg.studies.simulation.grid import scenario_text
from jaxcg.studies.simulation.outputs import INVALID, MEASURED, NAN_IN, impossible_values
from jaxcg.studies.simulation.summary.truth import Truth, numbers_of, truths_of

# What other packages call the outputs that are read, in lower case and without dots or underscores.
_OTHER_SPELLINGS = {
    "estimate": "estimate|est|estimates|coef|coefficient",
    "standard_error": "standarderrors?|se|stderr|stderror|sterr",
    "lower": "lower|lo|low|lcl|lci|ci(lo|low|lower)|lower(ci|limit|bound)|conflow",
    "upper": "upper|hi|high|ucl|uci|ci(hi|high|upper)|upper(ci|limit|bound)|confhigh",
    "pvalue": "pvalues?|p|pval",
}


class Replicates(NamedTuple):
    """A simulation's rows in groups, one for each scenario, method and estimand."""

    groups: pd.DataFrame
    """A row for each group, with the columns that tell it from the others."""
    group: np.ndarray
    """The number of each row's group."""
    replicate: np.ndarray
    outputs: dict[str, np.ndarray]
    """The measured outputs and the "truth", as far as they exist. A value that is not valid has become NaN."""
    gives: dict[str, np.ndarray]
    """Which groups have each of those outputs at all."""
    failed: np.ndarray
    """Whether the row raised, or lacks a valid value of something that its group gives."""


def read_rows(rows: pd.DataFrame, truth: Truth | None, level: float, by: Sequence[str] | str) -> Replicates:
    """Check and group the rows. Normal limits at the `level` stand in where a method gives none."""
    rows = _checked_table(as_pandas(rows))
    keys = _keys_of(rows, [by] if isinstance(by, str) else list(by))
    group = rows.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    groups = rows[keys].iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    _check_no_repeats(rows, group, groups)

    def in_any_row(flags: np.ndarray) -> np.ndarray:
        return np.bincount(group[flags], minlength=len(groups)) > 0

    raised, is_noted, names_measured = _kinds_of_error(rows)
    outputs = {name: numbers_of(rows, name) for name in MEASURED if name in rows and name not in keys}
    if not outputs and not (raised | is_noted).all():
        raise ValueError(
            f"rows has none of the columns {', '.join(MEASURED)}, which are the only outputs that are read; "
            "name a method's outputs so"
        )
    gives = {name: in_any_row(~np.isnan(values) & ~raised) for name, values in outputs.items()}
    gives_any = np.any([np.zeros(len(groups), bool), *gives.values()], axis=0)
    _warn_of_other_spellings(rows, keys, group, gives)
    impossible = impossible_values(outputs)
    for name, values in outputs.items():
        values[raised | impossible.get(name, False)] = np.nan

    if truth is not None:
        estimates = gives.get("estimate", np.zeros(len(groups), bool))
        outputs["truth"] = truths_of(truth, rows, groups, group, estimates)
        gives["truth"] = in_any_row(~np.isnan(outputs["truth"]))
    failed = raised | names_measured | (is_noted & ~gives_any[group])
    for name, values in outputs.items():
        failed |= np.isnan(values) & gives[name][group]

    if "estimate" in outputs and "standard_error" in outputs:
        half_width = normal_critical_value(1 - level) * outputs["standard_error"]
        for name, normal in (("lower", outputs["estimate"] - half_width), ("upper", outputs["estimate"] + half_width)):
            has_own = gives.get(name, np.zeros(len(groups), bool))
            outputs[name] = np.where(has_own[group], outputs.get(name, np.nan), normal)
            gives[name] = has_own | (gives["estimate"] & gives["standard_error"])
    return Replicates(groups, group, rows["replicate"].to_numpy(), outputs, gives, failed)


def _checked_table(rows: object) -> pd.DataFrame:
    if not isinstance(rows, pd.DataFrame) or not {"replicate", "method"} <= set(rows):
        raise ValueError("rows must be a table from simulate, with the columns replicate and method")
    if rows.empty:
        raise ValueError(
            "rows must be a table from simulate with at least one row, but it is empty. Note that rows.dropna() drops "
            "every row that went well, since its `error` is missing. Give all rows: those that failed are counted"
        )
    if rows.columns.has_duplicates:
        raise ValueError(f"rows has two columns called {rows.columns[rows.columns.duplicated()][0]!r}; rename one")
    return rows


def _keys_of(rows: pd.DataFrame, by: list[str]) -> list[str]:
    """The columns that tell the groups apart: the parameters, the method, and the estimand if there are several."""
    parameters = [name for name in list(rows)[: list(rows).index("replicate")] if name != "method"]
    # to_csv and reset_index put the row numbers first, where they would make a scenario of every row.
    for name in ("Unnamed: 0", "index", "level_0"):
        if name in parameters and rows["replicate"].nunique() > 1 and _numbers_the_rows(rows[name]):
            raise ValueError(
                f"the column {name!r} numbers the rows, but the columns before 'replicate' name the scenario. "
                f"Give rows.drop(columns={name!r})"
            )
    for name in by:
        check_choice("by", name, [column for column in rows if column != "replicate"])
    keys = [*parameters, *(name for name in by if name != "estimand"), "method"]
    if "estimand" in rows:
        # A study with a single estimand may have an output of this name, which holds floats.
        is_output = rows["estimand"].dtype.kind == "f" and not rows.duplicated([*keys, "replicate"]).any()
        if not is_output or "estimand" in by:
            keys.append("estimand")
    return list(dict.fromkeys(keys))


def _numbers_the_rows(column: pd.Series) -> bool:
    """Row numbers are unique. In stacked tables they repeat, but still rise by one from most rows to the next."""
    return column.is_unique or (column.dtype.kind in "iu" and (column.diff() == 1).mean() > 0.5)


def _check_no_repeats(rows: pd.DataFrame, group: np.ndarray, groups: pd.DataFrame) -> None:
    replicate, distinct = pd.factorize(rows["replicate"], use_na_sentinel=False)
    places = pd.Index(group * len(distinct) + replicate)
    if places.is_unique:
        return
    second = int(np.argmax(places.duplicated()))
    first = int(np.argmax(places == places[second]))
    others = [name for name in rows if name not in (*groups, *MEASURED, "replicate", "error")]
    telling = [name for name in others if rows[name].iloc[[first, second]].nunique(dropna=False) > 1]
    if telling:
        advice = f"These two rows differ in {listing(telling)}. Name what tells the runs apart, as in by={telling[:1]}"
    else:
        advice = (
            "If two runs overlap, keep the longer. If they had other keys or settings, name a column for that in `by`"
        )
    scenario = scenario_text(groups.iloc[[group[second]]].to_dict("records")[0])
    raise ValueError(
        f"replicate {rows['replicate'].iloc[second]} is repeated for {scenario}, so the rows hold several runs, which "
        f"must not be pooled. Only the columns before 'replicate' count as the scenario. {advice}"
    )


def _kinds_of_error(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which rows raised, which only have a note on some outputs, and in which that note names a measured output."""
    kinds = np.zeros((len(rows), 3), bool)
    if "error" in rows:
        has_error = rows["error"].notna().to_numpy()
        codes, causes = pd.factorize(rows["error"][has_error].astype(str))
        of_cause = np.zeros((len(causes), 3), bool)
        for number, cause in enumerate(causes):
            is_note = cause.startswith((NAN_IN, INVALID))
            names = re.split(f"{NAN_IN}|{INVALID}|, |; ", cause)
            of_cause[number] = not is_note, is_note, is_note and any(name in MEASURED for name in names)
        kinds[has_error] = of_cause[codes]
    return kinds[:, 0], kinds[:, 1], kinds[:, 2]


def _warn_of_other_spellings(
    rows: pd.DataFrame, keys: list[str], group: np.ndarray, gives: dict[str, np.ndarray]
) -> None:
    """Warn of an output such as `se`, in a method that lacks the one that it seems to stand for."""
    for column in rows:
        letters = re.sub(r"[\W_]", "", str(column).lower())
        for name, spellings in _OTHER_SPELLINGS.items():
            if column in (*keys, *MEASURED) or not re.fullmatch(spellings, letters):
                continue
            unread = rows[column].notna().to_numpy(copy=True)
            if name in gives:
                unread &= ~gives[name][group]
            if unread.any():
                warn(
                    f"the output {column!r} of the method {rows['method'][unread].iloc[0]!r} is not read. If it stands "
                    f"for {name!r}, call it so: the names that are read are {', '.join(MEASURED)}."
                )
