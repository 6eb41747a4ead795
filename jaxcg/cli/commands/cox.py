"""``jaxcg cox``: hazard ratios under dependent censoring."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import jaxcg
from jaxcg.cli.flags.common import Family, File, Json, Plot, Taus, Threads, assumed_taus, check_plot
from jaxcg.cli.flags.covariates import CovariateFlags, covariate_table
from jaxcg.cli.flags.files import OutcomeFlags, ReadingFlags, load
from jaxcg.cli.terminal import remark, show, show_json
from jaxcg.runtime.output import check_writable, save_figure
from jaxcg.runtime.wording import count_of, listing

if TYPE_CHECKING:
    import pandas as pd

    from jaxcg.data.outcome.subjects import Subjects
    from jaxcg.data.table import Table

_FLAGS = {
    " dropout_features": " --dropout-features",
    " cox_screen": " --each",
    " those rows or columns": " those rows with --drop-missing, or those columns with --exclude",
}


def command(
    file: File,
    outcome: OutcomeFlags,
    *,
    covariates: CovariateFlags,
    reference: Annotated[
        list[str] | None,
        Option(metavar="COL=LEVEL...", help="Take this column as categories, against this one.  [default: the first]"),
    ] = None,
    family: Family = "clayton",
    tau: Taus = None,
    dropout_features: Annotated[
        list[str] | None, Option(metavar="COL...", help="The drop-out's covariates, or the word none.  [default: all]")
    ] = None,
    each: Annotated[bool, Option("--each", help="Fit each covariate alone, with false discovery rates.")] = False,
    level: Annotated[float, Option(metavar="SHARE", help="The level of confidence intervals.")] = 0.95,
    workers: Threads = None,
    save: Annotated[Path | None, Option(metavar="MODEL", help="Save the model as JSON, for jaxcg predict.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> None:
    """Fit a Cox model that allows for dependent drop-out, and print its hazard ratios.

    Covariates may be numbers or text. --drop-missing also leaves out the subjects who lack one.
    Several values of --tau show how each ratio depends on tau.
    """
    if len(tau or ()) > 1 and (each or save is not None):
        raise ValueError(f"{'--each' if each else '--save'} takes a single --tau; got {len(tau or ())}")
    if each and (save is not None or dropout_features):
        raise ValueError(
            f"--each fits a model for each column, so it takes no {'--save' if save else '--dropout-features'}"
        )
    if save is not None:
        check_writable(save, [file])
    check_plot(plot, file, save)

    import pandas as pd

    from jaxcg.core.copulas.families import make_copula
    from jaxcg.runtime.checks.values import check_probability, check_workers

    check_probability("--level", level)
    check_workers(workers)
    copulas = [make_copula(family, value) for value in tau or [0.0]]
    data = load(file, reading, outcome)
    taus = assumed_taus(tau, family, data)
    X = covariate_table(data, covariates)
    if outcome.drop_missing:
        X, data = _complete_subjects(X, data)
    for choice in reference or ():
        _set_reference(X, data.table, choice)
    y = pd.DataFrame({"time": data.time, "event": data.event}, X.index)
    chosen = _dropout_columns(dropout_features, data.table)

    result: jaxcg.CoxScreenResult | jaxcg.CoxSensitivityResult
    with _naming_flags():
        if each:
            result = jaxcg.cox_screen(X, y, copulas[0], data.dropout, level=level, workers=workers)
        elif len(taus) > 1:
            result = jaxcg.cox_sensitivity(
                X, y, taus, family, data.dropout, dropout_features=chosen, level=level, workers=workers
            )
        else:
            model = jaxcg.CopulaCox(family, taus[0], chosen).fit(X, y, data.dropout)
            if save is not None:
                model.save(save)
            _show_model(model, data, level, as_json)
            if plot is not None:
                save_figure(model.plot(level=level), plot)
            return
    if as_json:
        show_json(result.to_dict() | data.to_dict())
    else:
        show(f"{result.to_text() if isinstance(result, jaxcg.CoxScreenResult) else result}\n\n{data.coding}")
    if plot is not None:
        save_figure(result.plot(), plot)


def _complete_subjects(X: "pd.DataFrame", data: "Subjects") -> tuple["pd.DataFrame", "Subjects"]:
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
        coding=f"{data.coding}, before those with a missing covariate were dropped",
        n_dropped=data.n_dropped + dropped,
    )


def _show_model(model: "jaxcg.CopulaCox", data: "Subjects", level: float, as_json: bool) -> None:
    from jaxcg.core.copulas.families import make_copula
    from jaxcg.inference.results import describe_copula, describe_counts, report
    from jaxcg.models.cox.results import subject_counts, table_text
    from jaxcg.runtime.checks.cohort import Cohort

    counts = subject_counts(Cohort(data.time, data.event, dropout=data.dropout))
    table = model.summary(level)
    if as_json:
        found = {
            "level": level,
            "table": table.assign(dropout_coef=model.dropout_coef_),
            "covariance": model.covariance_,
        }
        known = {name: count for name, count in counts.items() if count is not None}
        show_json(model.get_params() | known | found | data.to_dict())
    else:
        title = f"Cox model ({describe_copula(make_copula(model.copula, model.tau))})"
        lines = [("subjects", describe_counts(counts)), ("limits", f"{100 * level:g}%, of the hazard ratio")]
        show(f"{report(title, lines)}\n\n{table_text(table)}\n\n{data.coding}")


def _set_reference(X: "pd.DataFrame", table: "Table", choice: str) -> None:
    """Make the column a categorical whose first category is the chosen one."""
    import pandas as pd

    # A column's name may hold the sign too.
    splits = [(choice[:at], choice[at + 1 :]) for at, sign in enumerate(choice) if sign == "="]
    if not splits:
        raise ValueError(f"--reference takes COL=LEVEL, as in --reference arm=placebo; got {choice!r}")
    column, wanted = next((split for split in splits if split[0] in X), splits[0])
    if (name := table.find(column)) not in X:
        raise ValueError(f"--reference: {name!r} is not among the covariates, {listing(list(X))}")
    values = X[name].astype("category").cat.remove_unused_categories()
    levels = values.cat.categories.tolist()
    number = pd.to_numeric(wanted, errors="coerce")
    exact = [level for level in levels if str(level) == wanted]
    found = exact or [level for level in levels if level == number or str(level).casefold() == wanted.casefold()]
    if len(found) != 1:
        raise ValueError(f"--reference: column {name!r} has no level {wanted!r}; it has {listing(levels)}")
    X[name] = values.cat.reorder_categories(found + [level for level in levels if level != found[0]])


def _dropout_columns(given: list[str] | None, table: "Table") -> tuple[str, ...] | None:
    if not given:
        return None
    return () if given == ["none"] and "none" not in table.names else tuple(table.find_all(given))


def _with_flags(message: object) -> str:
    text = f" {message}"
    for name, flag in _FLAGS.items():
        text = text.replace(name, flag)
    return text[1:]


@contextmanager
def _naming_flags() -> Iterator[None]:
    """Where a message advises an argument or a function, name its flag."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: remark(f"Warning: {_with_flags(message)}")
        try:
            yield
        except ValueError as error:
            raise ValueError(_with_flags(error)) from None
