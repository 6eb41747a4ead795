"""How often does a tree's root split when no covariate matters? Writes noise.csv beside this file."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxcg

N_SIMULATIONS, N, THRESHOLDS = 1000, 100, (0.01, 0.05)
DESIGN = jaxcg.Design(n1=N // 2, n2=N // 2, copula=jaxcg.Clayton(tau=0.5), censoring=0.5)
METHODS = [(criterion, adjust) for criterion in ("cge", "logrank") for adjust in (None, "max_t")]


def root_pvalues(index: int) -> list[float]:
    """Three continuous and two binary covariates. A root that does not split counts as p = 1."""
    rng = np.random.default_rng(index)
    X = np.c_[rng.normal(size=(N, 3)), rng.integers(0, 2, (N, 2))]
    y = jaxcg.draw_replicate(DESIGN, 0.0, index, key=0)[["time", "event"]]
    settings = {"tau": 0.5, "p_threshold": max(THRESHOLDS), "max_depth": 1, "random_state": index}
    trees = (jaxcg.SurvivalTree(criterion, adjust=adjust, **settings).fit(X, y) for criterion, adjust in METHODS)
    return [tree.to_frame().pvalue[0] if tree.n_leaves_ > 1 else 1.0 for tree in trees]


if __name__ == "__main__":
    pvalues = np.array([root_pvalues(index) for index in range(N_SIMULATIONS)])
    table = pd.DataFrame(
        {"criterion": criterion, "adjust": adjust or "none", "p_threshold": threshold, "splits": rate}
        for threshold in THRESHOLDS
        for (criterion, adjust), rate in zip(METHODS, (pvalues < threshold).mean(axis=0), strict=True)
    )
    table["se"] = np.sqrt(table.splits * (1 - table.splits) / N_SIMULATIONS).round(4)
    table.to_csv(Path(__file__).with_name("noise.csv"), index=False)
    print(table.to_string(index=False))
