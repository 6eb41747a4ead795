"""How often each criterion splits on a covariate that changes only the drop-out, and what risk groups keep on PBC.

python -m experiments.tree_criteria.run
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.model_selection import RepeatedStratifiedKFold

import jaxcg

HERE, CRITERIA = Path(__file__).parent, ("cge", "logrank", "rmst")
CASES = {"drop-out only": ((0.1, 1.0), 0.0), "nothing": (0.4, 0.0), "survival only": (0.4, 0.5)}


def generate(key: jax.Array, changes: str, tau: float) -> jaxcg.core.TrialData:
    """One binary covariate parts 140 from 60 subjects."""
    rates, effect = CASES[changes]
    plan = {"n1": 140, "n": 200, "median": np.log(2), "accrual": 2, "follow_up": 1, "dropout_rate": rates}
    return jaxcg.core.sample_trial(key, effect, jaxcg.Clayton(tau=tau), **plan)


def is_split(key: jax.Array, data: jaxcg.core.TrialData, tau: float) -> dict[str, bool]:
    """The true tau is assumed, and the threshold is 0.05."""
    X, y = data.group[:, None], pd.DataFrame({"time": data.time, "event": data.event})
    tree = partial(jaxcg.SurvivalTree, tau=tau, adjust=None, p_threshold=0.05, max_depth=1, random_state=key)
    return {name: tree(name).fit(X, y, dropout=data.dropout).n_leaves_ > 1 for name in CRITERIA}


def splits() -> pd.DataFrame:
    grid = {"changes": list(CASES), "tau": [0.0, 0.5]}
    rows = jaxcg.simulate(generate, grid, {"trees": jaxcg.untraced(is_split)}, key=0, n_simulations=1000)
    return rows.groupby(list(grid), sort=False, as_index=False)[list(CRITERIA)].mean()


def risk_groups() -> Iterator[dict]:
    """PBC's randomised patients, transplants as drop-outs, tau = 0.375, and five repeats of five folds."""
    pbc = jaxcg.load_pbc().dropna(subset="trt")
    X, y, left = (
        pbc.drop(columns=["id", "time", "status"]),
        pbc[["time"]].assign(event=pbc.status == 2),
        pbc.status == 1,
    )
    for criterion in CRITERIA:
        tree, rows = jaxcg.SurvivalTree(criterion, tau=0.375, adjust=None, merge_threshold=0.05), []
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
