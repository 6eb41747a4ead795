"""How often each criterion splits on a covariate that changes only the drop-out, and what risk groups keep on PBC.

python -m experiments.tree_criteria.run
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.model_selection import RepeatedStratifiedKFold

import jaxcg

HERE, REPLICATES, CRITERIA = Path(__file__).parent, 1000, ("cge", "logrank", "rmst")
CASES = {"drop-out only": ((0.1, 1.0), 0.0), "nothing": (0.4, 0.0), "survival only": (0.4, 0.5)}


def splits() -> Iterator[dict]:
    """One binary covariate parts 140 from 60 subjects. The true tau is assumed, and the threshold is 0.05."""
    for index, ((case, (rates, effect)), tau) in enumerate(product(CASES.items(), (0.0, 0.5))):
        trial = jaxcg.Trial(140, 60, jaxcg.Clayton(tau=tau), np.log(2), accrual=2, follow_up=1, dropout_rate=rates)
        found = []
        for seed in range(index * REPLICATES, (index + 1) * REPLICATES):
            data, key = trial.sample(effect, key=seed), jax.random.fold_in(jax.random.key(seed), 9)
            X, y, dropout = data[["group"]].to_numpy(), data[["time", "event"]], data.dropout
            trees = (
                jaxcg.SurvivalTree(own, tau=tau, p_threshold=0.05, max_depth=1, random_state=key) for own in CRITERIA
            )
            found.append([tree.fit(X, y, dropout=dropout).n_leaves_ > 1 for tree in trees])
        yield {"changes": case, "tau": tau} | dict(zip(CRITERIA, np.mean(found, axis=0), strict=True))


def risk_groups() -> Iterator[dict]:
    """PBC's randomised patients, transplants as drop-outs, tau = 0.375, and five repeats of five folds."""
    pbc = jaxcg.load_pbc().dropna(subset="trt")
    X, y, left = (
        pbc.drop(columns=["id", "time", "status"]),
        pbc[["time"]].assign(event=pbc.status == 2),
        pbc.status == 1,
    )
    for criterion in CRITERIA:
        tree, rows = jaxcg.SurvivalTree(criterion, tau=0.375, merge_threshold=0.05), []
        for train, test in RepeatedStratifiedKFold(n_splits=5, n_repeats=5, random_state=0).split(X, y.event):
            tree.fit(X.iloc[train], y.iloc[train], dropout=left.iloc[train])
            risks = tree.predict(X.iloc[test]), tree.predict_group(X.iloc[test])
            rows.append([jaxcg.concordance_index(y.time.iloc[test], y.event.iloc[test], risk) for risk in risks])
        tree.fit(X, y, dropout=left)
        sizes = {"criterion": criterion, "leaves": tree.n_leaves_, "groups": tree.n_groups_}
        yield sizes | dict(zip(("c_leaves", "c_groups"), np.mean(rows, axis=0).round(4), strict=True))


if __name__ == "__main__":
    for table in (splits, risk_groups):
        pd.DataFrame(table()).to_csv(HERE / f"{table.__name__}.csv", index=False)
