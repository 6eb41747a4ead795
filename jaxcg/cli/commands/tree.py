"""``jaxcg tree``: grow a survival tree on a file."""

from dataclasses import make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxcg
from jaxcg.cli.flags.common import File, Json, Plot, Seed, Taus, Threads, check_plot, note_dropouts
from jaxcg.cli.flags.files import OutcomeFlags, ReadingFlags, load
from jaxcg.cli.terminal import remark, show, show_json
from jaxcg.models.tree.settings import SETTINGS
from jaxcg.registry import one_of
from jaxcg.runtime.output import check_writable, save_figure

if TYPE_CHECKING:
    import pandas as pd

CV_TAUS = [0.0, 0.25, 0.5, 0.75]


def _flag(name: str) -> tuple[str, Any, Any]:
    kind, about, default = SETTINGS[name]
    flag = "--" + name.removeprefix("n_").replace("_", "-")
    if about.choices:
        return (
            name,
            Annotated[one_of(about.choices) | None, Option(flag, case_sensitive=False, help=about.help)],
            default,
        )
    text = about.help + " 0 tries all." * (name == "max_cutoffs")
    return name, Annotated[kind, Option(flag, metavar="X" if issubclass(float, kind) else "N", help=text)], default


Growing: Any = make_dataclass(
    "Growing",
    [*(_flag(name) for name in SETTINGS if name != "tau"), ("random_state", Seed, 0), ("n_jobs", Threads, None)],
)


def command(
    file: File,
    outcome: OutcomeFlags,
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
    reading: ReadingFlags,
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

    taus = tau or ([0.0] if growing.copula == "independence" else CV_TAUS)
    tree = jaxcg.SurvivalTree(**vars(growing), tau=taus[0]).set_params(max_cutoffs=growing.max_cutoffs or None)
    data = load(file, reading, outcome)
    note_dropouts(taus if tau or cv else [], data)
    X = covariate_table(data, columns, exclude)
    y = pd.DataFrame({"time": data.time, "event": data.event})
    scores = (
        None
        if cv is None
        else jaxcg.cross_validate_tau(X, y, taus=taus, key=growing.random_state, tree=tree, cv=cv, dropout=data.dropout)
    )
    tree.fit(X, y, dropout=data.dropout)

    if save is not None:
        tree.save(save)
    if as_json:
        result = {"n_leaves": tree.n_leaves_, "features": list(X), "nodes": tree.to_frame(), "cross_validation": scores}
        show_json(tree.get_params() | result | data.to_dict())
    else:
        show(f"{data.coding}\n\n{_report(tree, scores)}")
    if scores is not None and cv_plot is not None:
        save_figure(jaxcg.plot_cross_validation(scores), cv_plot)
    if plot is not None:
        save_figure(tree.plot(time_label=data.time_label), plot)


def covariate_table(data: Any, columns: list[str] | None, exclude: list[str] | None) -> "pd.DataFrame":
    """The subjects' covariates: the chosen columns, or else all that have no other use. Ordered labels stay so."""
    import pandas as pd

    from jaxcg.data.outcome.repeats import disagreement, first_rows

    chosen = data.table.find_all(columns or [])
    if leaked := [name for name in chosen if name in data.used]:
        raise ValueError(f"--columns: {leaked[0]!r} is part of the outcome, so it cannot be a covariate")
    left_out = {*data.used, *data.table.find_all(exclude or [])}
    table, ids = data.repeats or (data.table, None)
    X = table.frame([name for name in dict.fromkeys(chosen or table.names) if name not in left_out])
    for name, dtype in X.dtypes.items():
        if dtype.kind in "mM" and not chosen:
            remark(f"Warning: column {name!r} holds dates or durations, and is left out")
            X = X.drop(columns=name)
        elif dtype.kind == "O" and not isinstance(dtype, pd.CategoricalDtype):
            X[name] = X[name].astype("category")  # the reader has settled that these are labels
            numbers = pd.to_numeric(X[name].cat.categories, errors="coerce").notna()
            if numbers.sum() > max(10, len(numbers) / 2) and name not in table.find_all(table.options.text):
                remark(f"Warning: the file stores the numbers in column {name!r} as text, so they count as labels")
    if ids is not None:
        first = first_rows(ids)
        if found := {name: text for name in X if (text := disagreement(ids, first, X[name]))}:
            raise ValueError(
                f"{next(iter(found.values()))}. A covariate needs one value for each subject. "
                f"Leave out those that vary with {table.options.hint('exclude', list(found))}."
            )
        X = X[~ids.duplicated().to_numpy()]
    if X.columns.empty:
        raise ValueError("no column is left to be a covariate")
    return X.set_axis(data.table.rows)  # so that a message names the file's row


def _report(tree: Any, scores: "pd.DataFrame | None") -> str:
    name = "Logrank" if tree.criterion == "logrank" else tree.criterion.upper()
    assumed = f"{tree.copula.title()} copula, tau = {tree.tau:g}" if tree.tau else "independent censoring"
    size = "no split" if tree.n_leaves_ == 1 else f"{tree.n_leaves_} leaves"
    parts = [f"{name} tree ({assumed}): {size} at p < {tree.p_threshold:g}", tree.to_text()]
    if tree.adjust is None and tree.n_leaves_ > 1:
        parts.append("Each p is the smallest of many, so noise also splits. --adjust max_t corrects for that.")
    if scores is not None:
        table = scores.to_string(index=False, na_rep="", float_format="{:.3f}".format)
        parts += [f"Cross-validation\n{table}", "Data cannot identify tau: the best row is no estimate of it."]
    return "\n\n".join(parts)
