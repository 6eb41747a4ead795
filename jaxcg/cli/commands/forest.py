"""``jaxcg forest``: grow a survival forest on a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxcg
from jaxcg.cli.flags.common import File, Json, Seed, Threads, check_plot
from jaxcg.cli.flags.covariates import CovariateFlags, IncludeTrainingData, covariate_table
from jaxcg.cli.flags.files import OutcomeFlags, ReadingFlags, load
from jaxcg.cli.flags.settings import settings_flags
from jaxcg.cli.terminal import remark, show, show_json
from jaxcg.models.forest.settings import HOLDS_TRAINING_DATA, ForestSettings
from jaxcg.runtime.output import check_writable, save_figure
from jaxcg.runtime.wording import count_of

if TYPE_CHECKING:
    import pandas as pd

ForestFlags: Any = settings_flags(ForestSettings, without=["max_features"])


def command(
    file: File,
    outcome: OutcomeFlags,
    *,
    covariates: CovariateFlags,
    growing: ForestFlags,
    max_features: Annotated[
        str, Option(metavar="N", help="The columns that a node tries: sqrt, a count, a share such as 0.5, or all.")
    ] = "sqrt",
    repeats: Annotated[int, Option(metavar="N", help="Shuffles for each importance; 0 computes none.")] = 5,
    seed: Seed = 0,
    workers: Threads = None,
    save: Annotated[Path | None, Option(metavar="MODEL", help="Save the forest as JSON, for jaxcg predict.")] = None,
    include_training_data: IncludeTrainingData = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the importances: .png, .pdf or .svg.")] = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> None:
    """Grow a survival forest, and print its out-of-bag C and each covariate's importance.

    Covariates may be numbers or text, and may have missing values.
    """
    if plot is not None and repeats == 0:
        raise ValueError("--plot draws the importances, so --repeats must be at least 1")
    if save is not None:
        check_writable(save, [file])
        if not include_training_data:
            raise ValueError(f"{HOLDS_TRAINING_DATA}. To save it all the same, add --include-training-data")
    check_plot(plot, file, save)

    import pandas as pd

    from jaxcg.runtime.checks.values import check_count, check_workers

    check_count("--repeats", repeats, 0, 10_000)
    forest = jaxcg.SurvivalForest(
        **vars(growing), max_features=_max_features(max_features), n_jobs=check_workers(workers), random_state=seed
    )
    data = load(file, reading, outcome)
    X = covariate_table(data, covariates)
    y = pd.DataFrame({"time": data.time, "event": data.event}, X.index)
    forest.fit(X, y, dropout=data.dropout)
    if save is not None:
        forest.save(save, include_training_data=include_training_data)
    if pd.isna(forest.oob_score_) and plot is None:
        remark("Warning: no pair of out-of-bag subjects is comparable, so there is no C and no importance")
        repeats = 0
    if repeats:
        table = forest.importances(n_repeats=repeats, random_state=seed)
    else:
        table = None

    if as_json:
        result = {"n": len(X), "features": list(X), "oob_score": forest.oob_score_, "importances": table}
        show_json(forest.get_params() | result | data.to_dict())
    else:
        show(_report(forest, len(X), data.coding, table))
    if plot is not None:
        save_figure(forest.plot_importances(table), plot)


def _max_features(text: str) -> str | int | float | None:
    """Convert the text of --max-features to the forest's parameter."""
    if text.lower() == "sqrt":
        return "sqrt"
    if text.lower() == "all":
        return None
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise ValueError(f"--max-features takes sqrt, a count, a share such as 0.5, or all; got {text!r}") from None


def _report(forest: "jaxcg.SurvivalForest", n: int, coding: str, table: "pd.DataFrame | None") -> str:
    """Format the forest's size, its out-of-bag C and the table of importances for printing."""
    name = "CGE" if forest.criterion == "cge" else "Logrank"
    if forest.tau:
        assumed = f"{forest.copula.title()} copula, tau = {forest.tau:g}"
    else:
        assumed = "independent censoring"
    sizes = f"{count_of(forest.n_estimators, 'tree')} on {count_of(n, 'subject')}"
    parts = [f"{name} forest ({assumed}): {sizes}\n{coding}", f"Out-of-bag C = {forest.oob_score_:.3f}"]
    if table is not None:
        rows = table.to_string(index=False, float_format="{:.4f}".format)
        parts.append(f"Importance: the {table.attrs['measure']} by shuffling a covariate, with 95% limits\n{rows}")
    return "\n\n".join(parts)
