"""The tables of the paper's trees. As a script, it keeps the results of a finished tree study.

python -m experiments.paper_trees.report STUDY_FOLDER
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.study_results import ROOT, markdown

HERE = Path(__file__).parent
RESULTS, PBC = HERE / "results", ROOT / "experiments" / "pbc" / "results"
KEYS = ["n", "censoring", "criterion", "assumed_tau"]
MEASURES = {
    "leaves": "Leaves",
    "precision": "Precision",
    "concordance_leaf": "C",
    "brier_km": "Brier, KM",
    "brier_cge": "Brier, CGE",
}


def keep(study: Path) -> None:
    shutil.copytree(study / "figures", RESULTS, dirs_exist_ok=True)
    shutil.copy(study / "study.json", RESULTS)
    pd.read_csv(study / "results.csv").round(4).to_csv(RESULTS / "results.csv", index=False)


def shown(value: float, measure: str = "") -> str:
    return "" if np.isnan(value) else f"{value:.1f}" if "leaves" in measure else f"{value:.3f}"


def tree_name(criterion: str, tau: float) -> str:
    return f"tau = {tau:g}" if criterion == "cge" else "logrank"


def conventions_table() -> str:
    paper = pd.read_csv(HERE / "paper.csv").query("n == 100 and (assumed_tau == 0.25 or criterion == 'logrank')")
    paper = paper.set_index(["censoring", "criterion"])
    rows = []
    for (r, tree, measure), scores in pd.read_csv(RESULTS / "brier_conventions.csv").groupby(
        ["censoring", "criterion", "measure"], sort=False
    ):
        theirs = paper.loc[(r, tree), measure]
        scores = scores.set_index("convention").loc[["ours", "held", "sum", "both"]]
        distances = (scores["mean"] - theirs) / (np.sqrt(2) * scores["sem"])
        cells = [f"{mean:.3f} ({z:+.1f})" for mean, z in zip(scores["mean"], distances, strict=True)]
        rows.append([r, tree, MEASURES[measure], *cells, shown(theirs)])
    return markdown(["r", "Tree", "Score", "Ours", "Last value held", "The paper's sum", "Both", "Paper"], rows)


def simulation_tables() -> dict[str, str]:
    ours = pd.read_csv(RESULTS / "results.csv")
    both = ours[ours["tie_break"] != "strongest"].merge(pd.read_csv(HERE / "paper.csv"), on=KEYS, suffixes=("", "_p"))
    rows = []
    for row in both.to_dict("records"):
        rows.append([row["n"], row["censoring"], tree_name(row["criterion"], row["assumed_tau"])])
        for name in MEASURES:
            # The paper gives no standard errors; with as many rounds, its own are taken to equal ours.
            z = (row[name] - row[f"{name}_p"]) / (np.sqrt(2) * row[f"{name}_se"])
            rows[-1].append(f"{shown(row[name], name)} / {shown(row[f'{name}_p'], name)} ({z:+.1f})")

    columns = ["leaves", "precision", "concordance_leaf", "concordance", "brier_km"]
    rules = ours.groupby(["n", "censoring", "tie_break"])[columns].mean()
    score = pd.read_csv(RESULTS / "score_tree.csv").merge(both[both["criterion"] == "logrank"], on=KEYS[:2])
    return {
        "simulation": markdown(["n", "r", "Tree", *MEASURES.values()], rows),
        "tie rules": markdown(
            ["n", "r", "Tie rule", "Leaves", "Precision", "C, leaf number", "C, risk", "Brier, KM"],
            ([*cell, *(shown(row[name], name) for name in columns)] for cell, row in rules.iterrows()),
        ),
        "score tree": markdown(
            ["n", "r", "Leaves: ours", "Three rules", "Paper", "Precision: ours", "Three rules", "Paper"],
            (
                [row["n"], row["censoring"], *(shown(row[f"{m}_{end}"], m) for m in columns[:2] for end in "yxp")]
                for row in score.to_dict("records")
            ),
        ),
        "conventions": conventions_table(),
    }


def pbc_tables() -> dict[str, str]:
    folds, final = pd.read_csv(PBC / "cross_validation.csv"), pd.read_csv(PBC / "final_trees.csv")
    score = pd.read_csv(RESULTS / "score_tree_pbc.csv").assign(criterion="three rules")
    final = pd.concat([final, score.merge(final.query("criterion == 'logrank'")[["p_threshold", "paper_leaves"]])])
    names = ["criterion", "p_threshold", "leaves", "paper_leaves", "root", "largest", "under_five", "single"]
    compared = ["leaves", "concordance", "concordance_sd", "concordance_leaf", "concordance_unshrunk"]
    return {
        "defaults": markdown(
            ["Data", "Tree", "Leaves", "C", "SD over repeats", "C, leaf number", "C, leaf's own curve"],
            (
                [row["data"], row["tree"], *(shown(row[name], name) for name in compared)]
                for row in pd.read_csv(PBC / "compare_trees.csv").to_dict("records")
            ),
        ),
        "cross-validation": markdown(
            ["Tree", "Leaves", "C", "Brier, KM"],
            (
                [tree_name(row["criterion"], row["tau"])]
                + [f"{shown(row[m], m)} / {shown(row[f'paper_{m}'], m)}" for m in ("leaves", "concordance", "brier")]
                for row in folds.to_dict("records")
            ),
        ),
        "final": markdown(
            ["Tree", "Threshold", "Leaves", "Paper's leaves", "Root", "Largest leaf", "Leaves under 5", "Leaves of 1"],
            final[names].itertuples(index=False),
        ),
        "roots": markdown(["Root", "Seeds of 40", "p"], pd.read_csv(PBC / "roots.csv").itertuples(index=False)),
    }


def tables() -> dict[str, str]:
    return simulation_tables() | pbc_tables()


if __name__ == "__main__":
    keep(Path(sys.argv[1]))
