"""The paper's PBC analysis, with its settings: the cross-validation table, the final trees and their figures.

python -m experiments.pbc.paper_analysis [OUT]
"""

import sys
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold, cross_val_score

import jaxcg
from jaxcg.data.pbc import paper_table
from jaxcg.metrics.brier import censoring_curve
from jaxcg.models.common.inputs import Dataset, key_from, training_data
from jaxcg.models.tree.evaluation import tree_brier
from jaxcg.models.tree.grow import grow
from jaxcg.runtime.output import save_figure

HERE = Path(__file__).parent
PAPER = {"adjust": None, "min_samples_leaf": 1, "max_cutoffs": None, "tie_break": "first", "n_permutations": 5000}
TREES = {"cge": {"tau": 0.375}, "logrank": {"criterion": "logrank"}}
TITLES = {"cge": "CGE tree, tau = 0.375", "logrank": "Logrank tree"}
PAPER_LEAVES = {("cge", 0.01): 22, ("cge", 0.001): 12, ("logrank", 0.01): 30, ("logrank", 0.001): 19}


def leaf_concordance(tree: jaxcg.SurvivalTree, X: pd.DataFrame, y: pd.DataFrame) -> float:
    """The paper's C, which ranks by the leaf's number."""
    return jaxcg.concordance_index(y["time"], y["event"], tree.apply(X))


def weighted_brier(tree: jaxcg.SurvivalTree, data: Dataset, train: np.ndarray, test: np.ndarray) -> float:
    """The paper's integrated Brier score of one fold, which has Kaplan-Meier weights at every tau."""
    grown = grow(key_from(tree.random_state), data.take(train), tree)
    return tree_brier(grown, data.take(test), censoring_curve(data.cohort.take(test), None))


def cross_validation(X: pd.DataFrame, y: pd.DataFrame, out: Path) -> None:
    """The table over eight taus and logrank, beside the paper's."""
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y["event"]))
    table = jaxcg.cross_validate_tau(
        X, y, taus=np.arange(8) / 8, key=0, tree=jaxcg.SurvivalTree(**PAPER), cv=folds, dropout="all"
    )
    table["concordance_of_risk"] = table["concordance"]
    for row in table.fillna({"tau": 0}).itertuples():
        tree = jaxcg.SurvivalTree(row.criterion, tau=row.tau, **PAPER)
        scores = cross_val_score(tree, X, y, cv=folds, scoring=leaf_concordance, params={"dropout": "all"})
        table.loc[row.Index, ["concordance", "concordance_sd"]] = scores.mean(), scores.std(ddof=1)
        scores = np.array([weighted_brier(tree, training_data(X, y, "all")[0], *fold) for fold in folds])
        table.loc[row.Index, ["brier", "brier_sd"]] = scores.mean(), scores.std(ddof=1)
    save_figure(jaxcg.plot_cross_validation(table), out / "cross_validation.png")
    table = table.merge(pd.read_csv(HERE / "paper.csv"), on=["criterion", "tau"])
    table.round(4).to_csv(out / "cross_validation.csv", index=False)


def final_trees(X: pd.DataFrame, y: pd.DataFrame, out: Path) -> None:
    """Both trees at both thresholds; the smaller two are drawn."""
    figure, panels = plt.subplots(2, 2, figsize=(11, 8), layout="constrained", sharex=True, sharey=True)
    rows = []
    for (name, threshold), paper_leaves in PAPER_LEAVES.items():
        tree = jaxcg.SurvivalTree(p_threshold=threshold, **PAPER, **TREES[name]).fit(X, y, dropout="all")
        sizes = np.array([leaf.size for leaf in tree.leaves_])
        row = {"criterion": name, "p_threshold": threshold, "leaves": tree.n_leaves_, "paper_leaves": paper_leaves}
        row |= {"root": tree.to_frame().condition[1], "smallest": sizes.min(), "largest": sizes.max()}
        rows.append(row | {"under_five": np.sum(sizes < 5), "single": np.sum(sizes == 1)})
        if threshold == 0.001:
            (out / f"tree_{name}.txt").write_text(tree.to_text() + "\n")
            save_figure(tree.plot(time_label="Days"), out / f"tree_{name}.png")
            stump = jaxcg.SurvivalTree(**tree.get_params() | {"max_depth": 1}).fit(X, y, dropout="all")
            first, last = panels[:, list(TREES).index(name)]
            draw_leaves(first, stump, stump.to_frame().condition[1:].tolist(), f"{TITLES[name]}: the first split")
            draw_leaves(last, tree, [f"{leaf.number}" for leaf in tree.leaves_], f"{TITLES[name]}: the leaves")
    pd.DataFrame(rows).to_csv(out / "final_trees.csv", index=False)
    save_figure(figure, out / "curves.png")


def draw_leaves(ax: plt.Axes, tree: jaxcg.SurvivalTree, labels: list[str], title: str) -> None:
    """Every leaf's curve on one pair of axes."""
    colors = plt.colormaps["viridis"](np.linspace(0, 0.9, tree.n_leaves_))
    for leaf, label, color in zip(tree.leaves_, labels, colors, strict=True):
        steps = np.append(0, leaf.curve.time), np.append(1, leaf.curve.survival)
        ax.step(*steps, where="post", color=color, label=f"{label} (n = {leaf.size})")
    ax.set(title=title, xlabel="Days", ylabel="Survival")
    ax.legend(fontsize=7, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def roots(X: pd.DataFrame, y: pd.DataFrame, out: Path) -> None:
    """The CGE tree's first split under 40 seeds, and the paper's, each with its p from 200,000 permutations."""
    stumps = (
        jaxcg.SurvivalTree(**PAPER, tau=0.375, max_depth=1, random_state=seed).fit(X, y, dropout="all")
        for seed in range(40)
    )
    seeds = Counter(tuple(stump.to_frame().loc[0, ["feature", "cutoff"]]) for stump in stumps)
    rows = []
    for name, cutoff in sorted({*seeds, ("age", 45)}):
        groups, copula = X[name] > cutoff, jaxcg.Clayton(tau=0.375)
        pvalue = jaxcg.permutation_test(
            y["time"],
            y["event"],
            groups,
            copula,
            key=0,
            n_permutations=200_000,
            assume_equal_censoring=True,
            dropout="all",
        ).pvalue
        rows.append({"root": f"{name} <= {cutoff:g}", "seeds": seeds[name, cutoff], "pvalue": pvalue})
    pd.DataFrame(rows).to_csv(out / "roots.csv", index=False, float_format="%.2g")


if __name__ == "__main__":
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE / "results"
    out.mkdir(parents=True, exist_ok=True)
    final_trees(*paper_table(), out)
    roots(*paper_table(), out)
    cross_validation(*paper_table(), out)
