"""Repeated 5-fold Harrell's C of our trees and of scikit-survival's, on the same folds of three data sets.

python -m experiments.pbc.compare_trees [OUT]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import RepeatedStratifiedKFold
from sksurv import datasets, tree

import jaxcg
from experiments.forest.simulation import held_curves
from experiments.pbc.paper_analysis import HERE, PAPER
from jaxcg.data.pbc import paper_table

REPEATS = 5
OURS = {
    "defaults, tau = 0.375": {"tau": 0.375},
    "defaults, tau = 0": {},
    "adjust=None, tau = 0.375": {"tau": 0.375, "adjust": None},
    "adjust=None, tau = 0": {"adjust": None},
    "max_t, tau = 0.375": {"tau": 0.375, "adjust": "max_t", "p_threshold": 0.05},
    "paper's settings, tau = 0.375": PAPER | {"tau": 0.375, "n_permutations": 1000},
    "logrank, adjust=None": {"criterion": "logrank", "adjust": None},
}
THEIRS = {"scikit-survival": {}, "scikit-survival, 10 a leaf": {"min_samples_leaf": 10}}


def data_sets() -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    """Each data set's name, X and structured y."""
    X, y = paper_table()
    yield "PBC", X, y[["event", "time"]].to_records(index=False)
    yield "GBSG2", *datasets.load_gbsg2()
    yield "WHAS500", *datasets.load_whas500()


def fold_scores(X: pd.DataFrame, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> Iterator[dict]:
    """Each tree's size, its C, and for ours also the C of the leaf number and of the leaf's own curve."""
    event, time = (y[field][test] for field in y.dtype.names)
    event_times = y[y.dtype.names[1]][train][y[y.dtype.names[0]][train]]
    for name, settings in OURS.items():
        model = jaxcg.SurvivalTree(**settings).fit(X.iloc[train], y[train], dropout="all")
        row = {"tree": name, "leaves": model.n_leaves_, "concordance": model.score(X.iloc[test], y[test])}
        unshrunk = 1 - held_curves(model, X.iloc[test], event_times).mean(axis=1)
        others = {"concordance_leaf": model.apply(X.iloc[test]), "concordance_unshrunk": unshrunk}
        yield row | {column: jaxcg.concordance_index(time, event, risk) for column, risk in others.items()}
    numbers = pd.get_dummies(X, drop_first=True, dtype=float)
    for name, settings in THEIRS.items():
        model = tree.SurvivalTree(random_state=0, **settings).fit(numbers.iloc[train], y[train])
        yield {"tree": name, "leaves": model.tree_.n_leaves, "concordance": model.score(numbers.iloc[test], y[test])}


if __name__ == "__main__":
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE / "results"
    out.mkdir(parents=True, exist_ok=True)
    splitter = RepeatedStratifiedKFold(n_splits=5, n_repeats=REPEATS, random_state=0)
    scores = pd.DataFrame(
        {"data": name, "repeat": fold // 5} | row
        for name, X, y in data_sets()
        for fold, (train, test) in enumerate(splitter.split(X, y[y.dtype.names[0]]))
        for row in fold_scores(X, y, train, test)
    )
    by_repeat = scores.groupby(["data", "tree", "repeat"], sort=False).mean().groupby(["data", "tree"], sort=False)
    table = by_repeat.mean().assign(concordance_sd=by_repeat["concordance"].std())
    table.round(4).to_csv(out / "compare_trees.csv")
