"""``jaxcg tree``: grow a survival tree on a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from jaxcg.cli._input import Outcome, Reading, load
from jaxcg.cli._options import Family, File, Json, Permutations, Plot, Seed, Taus, check_plot
from jaxcg.cli._terminal import remark, show, show_json
from jaxcg.data._output import check_writable, save_figure

if TYPE_CHECKING:
    import pandas as pd

CV_TAUS = [0.0, 0.25, 0.5, 0.75]


@dataclass(frozen=True)
class Growing:
    """The flags that are parameters of `SurvivalTree`, under its names."""

    criterion: Annotated[Literal["cge", "logrank"], Option(help="The test that chooses splits.")] = "cge"
    copula: Family = "clayton"
    p_threshold: Annotated[float, Option(metavar="P", help="Split only at a p-value below this.")] = 0.01
    n_permutations: Permutations = 1000
    min_samples_leaf: Annotated[int, Option(metavar="N", help="The fewest subjects in a leaf.")] = 10
    max_depth: Annotated[int | None, Option(metavar="N", help="The most splits above a leaf.")] = None
    max_censored_share: Annotated[float, Option(metavar="SHARE", help="The most censoring in a child.")] = 1.0
    max_cutoffs: Annotated[int, Option(metavar="N", help="Cut-offs tried for a column; 0 tries all.")] = 255
    tie_break: Annotated[
        Literal["strongest", "first"], Option(help="Which split wins at equal p; the paper's is first.")
    ] = "strongest"
    adjust: Annotated[Literal["max_t"] | None, Option(help="Correct p for the search over all splits.")] = None
    random_state: Seed = 0


def command(
    file: File,
    outcome: Outcome,
    *,
    columns: Annotated[list[str] | None, Option(metavar="COL...", help="The covariates. [default: all]")] = None,
    exclude: Annotated[list[str] | None, Option(metavar="COL...", help="Columns to leave out, such as an id.")] = None,
    tau: Taus = None,
    growing: Growing,
    cv: Annotated[
        int | None, Option(metavar="FOLDS", help="Cross-validate at each --tau. [default taus: 0 0.25 0.5 0.75]")
    ] = None,
    cv_plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the cross-validation.")] = None,
    save: Annotated[Path | None, Option(metavar="MODEL", help="Save the tree as JSON, for jaxcg predict.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    reading: Reading,
) -> None:
    """Grow a survival tree, and print its rules.

    Covariates may be numbers or text, and may have missing values. The tree is grown at the first --tau, or at 0.
    """
    if cv is None and (cv_plot or len(tau or ()) > 1):
        raise ValueError(f"{'--cv-plot needs' if cv_plot else 'several values of --tau need'} --cv FOLDS")
    if save is not None:
        check_writable(save, [file])
    check_plot(plot, file, save)
    check_plot(cv_plot, file, save, plot)

    import pandas as pd

    from jaxcg.trees._cross_validation import cross_validate_tau, plot_cross_validation
    from jaxcg.trees._estimator import SurvivalTree

    taus = tau or ([0.0] if growing.copula == "independence" else CV_TAUS)
    tree = SurvivalTree(**vars(growing), tau=taus[0]).set_params(max_cutoffs=growing.max_cutoffs or None)
    data = load(file, reading, outcome)
    X, y = _covariates(data, columns, exclude), pd.DataFrame({"time": data.time, "event": data.event})
    scores = None if cv is None else cross_validate_tau(X, y, taus=taus, key=growing.random_state, tree=tree, cv=cv)
    tree.fit(X, y)

    if save is not None:
        tree.save(save)
    if as_json:
        result = {"n_leaves": tree.n_leaves_, "features": list(X), "nodes": tree.to_frame(), "cross_validation": scores}
        show_json(tree.get_params() | result)
    else:
        show(_report(tree, scores))
    if scores is not None and cv_plot is not None:
        save_figure(plot_cross_validation(scores), cv_plot)
    if plot is not None:
        save_figure(tree.plot(time_label=data.time_label), plot)


def _covariates(data: Any, columns: list[str] | None, exclude: list[str] | None) -> "pd.DataFrame":
    chosen = data.table.find_all(columns or [])
    if leaked := [name for name in chosen if name in data.used]:
        raise ValueError(f"--columns: {leaked[0]!r} is part of the outcome, so it cannot be a covariate")
    left_out = {*data.used, *data.table.find_all(exclude or [])}
    X = data.table.frame([name for name in dict.fromkeys(chosen or data.table.names) if name not in left_out])
    for name, dtype in X.dtypes.items():
        if dtype.kind in "mM" and not chosen:
            remark(f"Warning: column {name!r} holds dates or durations, and is left out")
            X = X.drop(columns=name)
        elif dtype.kind == "O":
            X[name] = X[name].astype("category")  # the reader has settled that these are labels
    if X.columns.empty:
        raise ValueError("no column is left to be a covariate")
    return X.set_axis(data.table.rows)  # so that a message names the file's row


def _report(tree: Any, scores: "pd.DataFrame | None") -> str:
    name = "CGE" if tree.criterion == "cge" else "Logrank"
    assumed = f"{tree.copula.title()} copula, tau = {tree.tau:g}" if tree.tau else "independent censoring"
    size = "no split" if tree.n_leaves_ == 1 else f"{tree.n_leaves_} leaves"
    parts = [f"{name} tree ({assumed}): {size} at p < {tree.p_threshold:g}", tree.to_text()]
    if tree.adjust is None and tree.n_leaves_ > 1:
        parts.append("Each p is the smallest of many, so noise also splits. --adjust max_t corrects for that.")
    if scores is not None:
        table = scores.to_string(index=False, na_rep="", float_format="{:.3f}".format)
        parts += [f"Cross-validation\n{table}", "Data cannot identify tau: the best row is no estimate of it."]
    return "\n\n".join(parts)
