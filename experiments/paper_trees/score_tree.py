"""Why the paper's logrank trees are smaller than ours.

The paper takes them from R's uni.survival.tree. By default that package does not try every cut-off, but only a grid
with steps of 1 from the smallest value in the whole table; it uses a score test whose standard error has 0.01 added;
and it ranks candidates by 1 - cdf, which is 0 for all strong ones. This script grows trees by those three rules.

python -m experiments.paper_trees.score_tree
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from jaxcg.data.pbc import paper_table
from jaxcg.models.common.inputs import training_data
from jaxcg.runtime.threads import in_float64
from jaxcg.studies.kinds.config import load_config

HERE = Path(__file__).parent


def score_tree(values: np.ndarray, time: np.ndarray, event: np.ndarray, threshold: float) -> tuple[list, list]:
    """The column of each split, the root's first, and the positions of each leaf's subjects.

    Subjects in `values` beyond those with a time are only sent down the tree.
    """
    n = len(time)
    steps = np.ceil(np.round(values - values[:, :n].min(), 9))
    pairs = [(column, cut) for column, row in enumerate(steps) for cut in np.unique(row[:n])[:-1]]
    upper = np.array([steps[column] > cut for column, cut in pairs], float)
    columns, leaves, waiting = [], [], [np.arange(values.shape[1])]
    while waiting:
        reached = waiting.pop()
        members = reached[reached < n]
        failed = members[event[members]]
        at_risk = time[members, None] >= time[failed]
        share = upper[:, members] @ at_risk / at_risk.sum(axis=0)
        z = (upper[:, failed] - share).sum(axis=1) / (np.sqrt((share * (1 - share)).sum(axis=1)) + 0.01)
        pvalues = 1 - stats.chi2.cdf(z**2, 1)
        best = int(np.argmin(pvalues))
        if pvalues[best] <= threshold:
            columns.append(pairs[best][0])
            waiting += [reached[upper[best, reached] == side] for side in (0, 1)]
        else:
            leaves.append(reached)
    return columns, leaves


def on_pbc() -> pd.DataFrame:
    """The final trees of the PBC analysis."""
    sample, _ = training_data(*paper_table())
    rows = []
    for threshold in (0.01, 0.001):
        columns, leaves = score_tree(sample.values, sample.cohort.time, sample.cohort.event, threshold)
        sizes = [len(leaf) for leaf in leaves]
        row = {"p_threshold": threshold, "leaves": len(sizes), "root": sample.covariates[columns[0]].name}
        rows.append(row | {"largest": max(sizes), "under_five": sum(n < 5 for n in sizes), "single": sizes.count(1)})
    return pd.DataFrame(rows)


def on_the_simulation() -> pd.DataFrame:
    """Means over the training sets of the tree study."""
    study, rows = load_config(HERE.parents[1] / "configs" / "paper-trees.toml"), []
    for scenario in study.scenarios():
        for index in range(study.n_simulations):
            train, _, _ = study.draw(scenario, index)
            columns, leaves = score_tree(train.values, train.cohort.time, train.cohort.event, study.p_threshold)
            precision = np.mean(np.array(columns) < 2 * scenario["block_size"])
            rows.append({**scenario, "leaves": len(leaves), "precision": precision})
    return pd.DataFrame(rows).groupby(["n", "censoring"], as_index=False)[["leaves", "precision"]].mean()


if __name__ == "__main__":
    (HERE / "results").mkdir(exist_ok=True)
    on_pbc().to_csv(HERE / "results" / "score_tree_pbc.csv", index=False)
    with in_float64():
        on_the_simulation().round(3).to_csv(HERE / "results" / "score_tree.csv", index=False)
