"""The tree study's Brier scores under two conventions that could explain why the paper's are higher.

"held": a leaf's curve does not fall at an event of its last subject, as in R's compound.Cox.
"printed": the paper's printed sum, which counts a censored subject as failed.

python -m experiments.paper_trees.brier_conventions
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxcg import Clayton
from jaxcg.metrics.brier import censoring_curve
from jaxcg.models.common.inputs import Dataset
from jaxcg.models.tree.evaluation import tree_brier
from jaxcg.models.tree.grow import grow
from jaxcg.models.tree.nodes import Tip, Tree
from jaxcg.runtime.threads import in_float64
from jaxcg.studies.kinds.config import load_config

HERE = Path(__file__).parent
TAU = 0.25


def scores(tree: Tree, test: Dataset) -> Iterator[dict]:
    """Both conventions, under both kinds of weight."""
    nodes = [Tip(n.time, (*n.event[:-1], False)) if isinstance(n, Tip) else n for n in tree.nodes]
    held, all_failed = (
        Tree(tree.covariates, nodes, tree.copula),
        test._replace(cohort=test.cohort._replace(event=np.ones_like(test.cohort.event))),
    )
    for measure, copula in {"brier_km": None, "brier_cge": Clayton(tau=TAU)}.items():
        weights = censoring_curve(test.cohort, copula)
        row = {"held": tree_brier(held, test, weights), "printed": tree_brier(tree, all_failed, weights)}
        yield {"measure": measure} | row


def means() -> pd.DataFrame:
    """For the paper's CGE tree at the true tau, on the tree study's data sets."""
    study, rows = load_config(HERE.parents[1] / "configs" / "paper-trees.toml"), []
    (settings,) = (tree for tree in study.trees() if (tree.tie_break, tree.tau) == ("first", TAU))
    for scenario in (scenario for scenario in study.scenarios() if scenario["n"] == 100):
        for index in range(study.n_simulations):
            train, test, key = study.draw(scenario, index)
            rows += [{**scenario, **row} for row in scores(grow(key, train, settings), test)]
    return pd.DataFrame(rows).groupby(["n", "censoring", "measure"], sort=False)[["held", "printed"]].mean()


if __name__ == "__main__":
    with in_float64():
        means().round(4).to_csv(HERE / "results" / "brier_conventions.csv")
