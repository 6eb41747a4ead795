"""The flags of the commands that fit a Cox model, and messages that name them."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from jaxcg.cli.flags.covariates import CovariateFlags, covariate_table
from jaxcg.cli.terminal import remark
from jaxcg.runtime.wording import count_of, listing

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from jaxcg.data.outcome.subjects import Subjects
    from jaxcg.data.table import Table

References = Annotated[
    list[str] | None,
    Option(metavar="COL=LEVEL...", help="Take this column as categories, against this one.  [default: the first]"),
]
DropoutFeatures = Annotated[
    list[str] | None, Option(metavar="COL...", help="The drop-out's covariates, or the word none.  [default: all]")
]
Strata = Annotated[
    list[str] | None,
    Option(metavar="COL...", help="Give each combination of these columns its own baselines, and no coefficient."),
]

# A message from Python names arguments and functions. The command shows the text on the right in their place.
_FLAGS = {
    " strata=": " --strata",
    " dropout_features": " --dropout-features",
    " hazard_ratio_test": " hazard_ratio_test (jaxcg test --method hazard_ratio)",
    " an ordered Categorical": " --reference COL=LEVEL",
    " cox_screen": " jaxcg cox --each",
    " those rows or columns": " those rows with --drop-missing, or those columns with --exclude",
}


def cox_table(
    data: "Subjects",
    flags: CovariateFlags,
    drop_missing: bool,
    references: list[str] | None,
    strata: Sequence[str] = (),
) -> tuple["pd.DataFrame", "Subjects"]:
    """Return the covariates of a Cox model with their reference levels set, and the subjects who remain.

    `strata` are the columns that `load` was given as such, as the file spells them. They come first in the table.
    """
    chosen = [name for name in data.table.find_all(flags.columns or []) if name not in strata]
    if flags.columns and not chosen:
        raise ValueError("every column of --columns is in --strata, so none is left to have a hazard ratio")
    levels = dict(_reference(choice, data.table) for choice in references or ())
    X = covariate_table(data, replace(flags, columns=chosen), labels=list(levels))
    for position, name in enumerate(strata):
        X.insert(position, name, _stratum_column(data.table, name))
    if drop_missing:
        X, data = _complete_subjects(X, data)
    for name, level in levels.items():
        _set_reference(X, name, level, strata)
    return X, data


def _stratum_column(table: "Table", name: str) -> "ArrayLike":
    """Read a column that forms strata.

    Numbers and flags keep their type, so that a file of new subjects may spell them in another way.
    """
    levels = table.column(name, "levels")
    if levels.cat.categories.dtype.kind in "biuf":
        return levels.to_numpy(levels.cat.categories.dtype)
    return levels.cat.remove_unused_categories().array


def _complete_subjects(X: "pd.DataFrame", data: "Subjects") -> tuple["pd.DataFrame", "Subjects"]:
    """Leave out the subjects who lack a covariate, and say how many they were."""
    missing = X.isna()
    kept = ~missing.any(axis=1).to_numpy()
    if kept.all():
        return X, data
    columns = listing(X.columns[missing.any()].tolist())
    if not kept.any():
        raise ValueError(f"every subject lacks a value in one of {columns}. Leave such columns out with --exclude")
    dropped = int((~kept).sum())
    remark(f"Dropped {count_of(dropped, 'subject')} with a missing value in {columns}; {kept.sum():,} remain.")
    return X[kept], replace(
        data,
        time=data.time[kept],
        event=data.event[kept],
        dropout=None if data.dropout is None else data.dropout[kept],
        group=None if data.group is None else data.group[kept],
        strata=None if data.strata is None else data.strata[kept],
        coding=f"{data.coding}, before those with a missing covariate were dropped",
        n_dropped=data.n_dropped + dropped,
    )


def _reference(choice: str, table: "Table") -> tuple[str, str]:
    """Split one ``COL=LEVEL`` into the column, as the table spells it, and the level."""
    # A column's name may hold the sign too.
    splits = [(choice[:at], choice[at + 1 :]) for at, sign in enumerate(choice) if sign == "="]
    if not splits:
        raise ValueError(f"--reference takes COL=LEVEL, as in --reference arm=placebo; got {choice!r}")
    column, wanted = next((split for split in splits if split[0] in table.names), splits[0])
    return table.find(column), wanted


def _set_reference(X: "pd.DataFrame", name: str, wanted: str, strata: Sequence[str]) -> None:
    """Make the level `wanted` the first category of the column `name` of X.

    The column becomes ordered, which tells the model that its levels were declared, and that a rare one is no slip.
    """
    import pandas as pd

    covariates = [other for other in X if other not in strata]
    if name not in covariates:
        raise ValueError(f"--reference: {name!r} is not among the covariates, {listing(covariates)}")
    values = X[name].astype("category").cat.remove_unused_categories()
    levels = values.cat.categories.tolist()
    number = pd.to_numeric(wanted, errors="coerce")
    exact = [level for level in levels if str(level) == wanted]
    found = exact or [level for level in levels if level == number or str(level).casefold() == wanted.casefold()]
    if len(found) != 1:
        raise ValueError(f"--reference: column {name!r} has no level {wanted!r}; it has {listing(levels)}")
    X[name] = values.cat.reorder_categories(found + [level for level in levels if level != found[0]], ordered=True)


def dropout_columns(given: list[str] | None, table: "Table") -> tuple[str, ...] | None:
    """Find the columns of --dropout-features. None stands for all covariates, and the word none gives no column."""
    if not given:
        return None
    if given == ["none"] and "none" not in table.names:
        return ()
    return tuple(table.find_all(given))


def with_reference_flag(text: str) -> str:
    """Make a printed result's notes name flags, in place of Python's ways."""
    text = re.sub(r"(?m)^There are no hazard ratios.*$", lambda line: with_flags(line[0]), text)
    return re.sub(r"(?m)(?<=For categories, use )X\.astype\(.*$", "--reference COL=LEVEL.", text)


def with_flags(message: object) -> str:
    """Replace the arguments and functions that a message names by the command's flags."""
    text = f" {message}"
    for name, flag in _FLAGS.items():
        text = text.replace(name, flag)
    return text[1:]


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make the errors and warnings within the block name flags, in place of arguments and functions."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: remark(f"Warning: {with_flags(message)}")
        try:
            yield
        except ValueError as error:
            raise ValueError(with_flags(error)) from None
