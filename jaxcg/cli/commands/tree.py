"""``jaxcg tree``: grow a survival tree on a file."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxcg
from jaxcg.cli.flags.common import File, Json, Plot, Seed, Taus, Threads, check_plot
from jaxcg.cli.flags.covariates import CovariateFlags, IncludeTrainingData, covariate_table
from jaxcg.cli.flags.files import OutcomeFlags, ReadingFlags, load
from jaxcg.cli.flags.settings import settings_flags
from jaxcg.cli.terminal import show, show_json
from jaxcg.models.tree.settings import TreeSettings
from jaxcg.runtime.output import check_writable, save_figure

if TYPE_CHECKING:
    import pandas as pd

CV_TAUS = [0.0, 0.25, 0.5, 0.75]  # Without --tau, --cv tries these, from independence to strong dependence.
_CV_NOTE = "Each Brier score assumes its row's tau. Data cannot identify tau: the best row is no estimate of it."
TreeFlags: Any = settings_flags(TreeSettings, without=["tau"])


def command(
    file: File,
    outcome: OutcomeFlags,
    *,
    covariates: CovariateFlags,
    tau: Taus = None,
    growing: TreeFlags,
    seed: Seed = 0,
    workers: Threads = None,
    cv: Annotated[
        int | None, Option(metavar="FOLDS", help="Cross-validate at each --tau. [default taus: 0 0.25 0.5 0.75]")
    ] = None,
    cv_plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the cross-validation.")] = None,
    save: Annotated[Path | None, Option(metavar="MODEL", help="Save the tree as JSON, for jaxcg predict.")] = None,
    include_training_data: IncludeTrainingData = False,
    plot: Plot = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> list[float]:
    """Grow a survival tree, and print its rules.

    Covariates may be numbers or text, and may have missing values. The tree is grown at the first --tau, or at 0.
    """
    if cv is None and cv_plot:
        raise ValueError("--cv-plot needs --cv FOLDS")
    if cv is None and len(tau or ()) > 1:
        raise ValueError("several values of --tau need --cv FOLDS")
    if save is not None:
        check_writable(save, [file])
    check_plot(plot, file, save)
    check_plot(cv_plot, file, save, plot)

    import pandas as pd

    if tau:
        taus = tau
    elif growing.copula == "independence":
        taus = [0.0]
    else:
        taus = CV_TAUS
    tree = jaxcg.SurvivalTree(**vars(growing), tau=taus[0], random_state=seed, n_jobs=workers)
    tree.set_params(max_cutoffs=growing.max_cutoffs or None)
    data = load(file, reading, outcome)
    X = covariate_table(data, covariates)
    y = pd.DataFrame({"time": data.time, "event": data.event}, X.index)
    scores = None
    if cv is not None:
        scores = jaxcg.cross_validate_tau(X, y, taus=taus, key=seed, tree=tree, cv=cv, dropout=data.dropout)
    # The cross-validation has said all there is to say about the data.
    with warnings.catch_warnings(action=None if cv is None else "ignore", category=UserWarning):
        tree.fit(X, y, dropout=data.dropout)

    if save is not None:
        tree.save(save, include_training_data=include_training_data)
    if as_json:
        result = {"n_leaves": tree.n_leaves_, "features": list(X), "nodes": tree.to_frame(), "cross_validation": scores}
        show_json(tree.get_params() | {"p_threshold": tree.threshold} | result | data.to_dict())
    else:
        show(f"{data.coding}\n\n{_report(tree, scores)}")
    if scores is not None and cv_plot is not None:
        save_figure(jaxcg.plot_cross_validation(scores), cv_plot)
    if plot is not None:
        save_figure(tree.plot(time_label=data.time_label), plot)
    # `with_cross_ratio` explains the Clayton taus that are returned.
    if growing.copula != "clayton":
        return []
    return taus if cv else taus[:1]


def _report(tree: "jaxcg.SurvivalTree", scores: "pd.DataFrame | None") -> str:
    """Format the tree's rules, its notes and the scores of any cross-validation for printing."""
    if tree.criterion == "logrank":
        name = "Logrank"
    else:
        name = tree.criterion.upper()
    if tree.tau:
        assumed = f"{tree.copula.title()} copula, tau = {tree.tau:g}"
    else:
        assumed = "independent censoring"
    if tree.n_leaves_ == 1:
        size = "no split"
    else:
        size = f"{tree.n_leaves_} leaves"
    parts = [f"{name} tree ({assumed}): {size} at p < {tree.threshold:g}", tree.to_text()]
    parts += tree.to_frame().attrs.get("notes", [])
    if tree.adjust is None and tree.n_leaves_ > 1:
        parts.append("Each p is the smallest of many, so noise also splits. The default --adjust corrects for that.")
    if scores is not None:
        table = scores.to_string(index=False, na_rep="", float_format="{:.3f}".format)
        parts += [f"Cross-validation\n{table}", _CV_NOTE]
    return "\n\n".join(parts)
