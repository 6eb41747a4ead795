"""The tables of docs/forest.md and docs/metrics.md."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown

HERE = Path(__file__).parent


def concordance() -> str:
    rows = []
    for name, part in pd.read_csv(HERE / "concordance.csv").groupby("data", sort=False):
        means = part[["sksurv", "jaxcg", "jaxcg_logrank"]].mean().map("{:.3f}".format)
        rows.append([name, part["n"].iloc[0], *means, f"{(part['jaxcg'] - part['sksurv']).std():.3f}"])
    return markdown(
        ["Data", "n", "scikit-survival", "jaxcg", "jaxcg, logrank splits", "SD of a fold's difference"], rows
    )


def curves() -> str:
    means = pd.read_csv(HERE / "curves.csv").groupby(["design", "tau"], sort=False).mean()
    names = {f"sksurv_{leaf}": f"scikit-survival, {leaf} a leaf" for leaf in (3, 15)}
    names |= {f"jaxcg_{tau}": f"jaxcg, tau = {tau} assumed" for tau in (0, 0.25, 0.5, 0.75)}
    names["jaxcg_logrank"] = "jaxcg, logrank splits, true tau"
    names["jaxcg_all_columns"] = "jaxcg, all columns and 10 a leaf, true tau"
    rows = [["Censored", *means["censored"].map("{:.0%}".format)]]
    rows += [[label, *means[name].map("{:.3f}".format)] for name, label in names.items()]
    ratios = [part[f"jaxcg_{tau:g}"] / min(part["sksurv_3"], part["sksurv_15"]) for (_, tau), part in means.iterrows()]
    rows.append(["Default jaxcg at the true tau / the better scikit-survival", *(f"{ratio:.2f}" for ratio in ratios)])
    return markdown(["", *(f"True tau {tau:g}, {design}" for design, tau in means.index)], rows)


def settings() -> str:
    means = pd.read_csv(HERE / "settings.csv").groupby(["effects", "dropping", "design", "share"], sort=False).mean()
    means["ratio"] = means["jaxcg"] / means[["sksurv_15", "sksurv_50"]].min(axis=1)
    rows = []
    for (effects, _), part in means.groupby(["effects", "dropping"], sort=False):
        strength = "As above" if effects == 1 else "Halved"
        rows.append([strength, f"{part['censored'].mean():.0%}", *part["ratio"].map("{:.2f}".format)])
    scored = (f"{design.capitalize()}, until {share:.0%} have left" for *_, design, share in part.index)
    return markdown(["Effects", "Censored", *scored], rows)


def importance() -> str:
    sums = pd.read_csv(HERE / "importance.csv").groupby("kind").sum()
    rows = (
        [kind, part["covariates"], *(f"{part[side] / part['covariates']:.1%}" for side in ("above", "below"))]
        for kind, part in sums.iterrows()
    )
    return markdown(["Covariate", "Intervals", "Wholly above 0", "Wholly below 0"], rows)


def dropout_importance() -> str:
    rows = []
    for (tau, changes), part in pd.read_csv(HERE / "dropout_importance.csv").groupby(["tau", "changes"], sort=False):
        mean = f"{part['importance'].mean():.4f} ({part['importance'].sem():.4f})"
        rows.append([tau, changes, mean, f"{(part['lower'] > 0).sum()} of {len(part)}"])
    return markdown(["tau", "The covariate changes", "Mean importance (standard error)", "Intervals above 0"], rows)


def scores() -> str:
    table = pd.read_csv(HERE / "scores.csv")
    rows = ([design, name, *(f"{score:.4f}" for score in own)] for design, name, *own in table.itertuples(index=False))
    return markdown(["Design", "Predictions", "Nothing censored", "Kaplan-Meier weights", "Imputed"], rows)


def tables() -> dict[str, str]:
    return {
        table.__name__: table() for table in (concordance, curves, settings, importance, dropout_importance, scores)
    }
