"""The tree study's Brier scores at n = 100, under two conventions that raise them.

"sum": the paper's sum over the test set's times t, with a subject alive while its time is at least t. It keeps the
event indicator of the paper's integral.
"held": a leaf's curve does not fall at an event of its last subject, as in R's compound.Cox.

python -m experiments.paper_trees.brier_conventions
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.paper_trees.score_tree import score_tree
from jaxcg import Clayton, Independence, SurvivalCurve, copula_graphic
from jaxcg.core import Copula
from jaxcg.inference.curve import held_at
from jaxcg.metrics.brier import censoring_curve, exact_integrated_brier
from jaxcg.models.common.inputs import Dataset
from jaxcg.models.tree.grow import grow
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.threads import in_float64
from jaxcg.studies.kinds.config import load_config

HERE = Path(__file__).parent
TAU = 0.25


def leaf_curve(leaf: Cohort, copula: Copula, held: bool) -> SurvivalCurve:
    return copula_graphic(leaf.time, leaf.event & ~(held & (leaf.time == leaf.time.max())), copula, dropout="all")


def printed_sum(groups: list[tuple[Cohort, SurvivalCurve]], censoring: SurvivalCurve, times: np.ndarray) -> float:
    starts, widths = np.append(0, times[:-1]), np.diff(times, prepend=0)
    total = 0.0
    for members, curve in groups:
        alive = members.time[:, None] >= starts
        failed = (members.event / held_at(censoring, members.time, "left")) @ ~alive
        survival = held_at(curve, starts)
        total += widths @ (survival**2 * failed + (1 - survival) ** 2 * alive.sum(axis=0) / held_at(censoring, starts))
    return total / (sum(len(members.time) for members, _ in groups) * times[-1])


def scores(leaves: list[np.ndarray], copula: Copula, train: Dataset, test: Dataset) -> Iterator[dict]:
    """`leaves` holds positions among the training subjects followed by the test subjects."""
    n, times = len(train.cohort.time), np.unique(test.cohort.time)
    weights = {"brier_km": censoring_curve(test.cohort, None)}
    weights["brier_cge"] = censoring_curve(test.cohort, Clayton(tau=TAU))
    for held in (False, True):
        groups = [
            (test.cohort.take(leaf[leaf >= n] - n), leaf_curve(train.cohort.take(leaf[leaf < n]), copula, held))
            for leaf in leaves
            if leaf.max() >= n
        ]
        for measure, censoring in weights.items():
            integral = exact_integrated_brier(groups, censoring, np.append(times, train.cohort.time), times[-1])
            yield {"measure": measure, "convention": "held" if held else "ours", "score": integral}
            score = printed_sum(groups, censoring, times)
            yield {"measure": measure, "convention": "both" if held else "sum", "score": score}


def means() -> pd.DataFrame:
    """For the paper's CGE tree at the true tau and its logrank tree, on the tree study's data sets."""
    study, rows = load_config(HERE.parents[1] / "configs" / "paper-trees.toml"), []
    (settings,) = (tree for tree in study.trees() if (tree.tie_break, tree.tau) == ("first", TAU))
    for scenario, index in product(study.scenarios(), range(study.n_simulations)):
        if scenario["n"] != 100:
            continue
        train, test, key = study.draw(scenario, index)
        values = np.hstack([train.values, test.values])
        positions = grow(key, train, settings).route(values)
        cge = [np.flatnonzero(positions == leaf) for leaf in np.unique(positions)]
        _, logrank = score_tree(values, train.cohort.time, train.cohort.event, study.p_threshold)
        for criterion, leaves, copula in (("cge", cge, Clayton(tau=TAU)), ("logrank", logrank, Independence())):
            rows += [{**scenario, "criterion": criterion, **row} for row in scores(leaves, copula, train, test)]
    cells = pd.DataFrame(rows).groupby(["censoring", "criterion", "measure", "convention"], sort=False)
    return cells["score"].agg(["mean", "sem"])


if __name__ == "__main__":
    with in_float64():
        means().round(4).to_csv(HERE / "results" / "brier_conventions.csv")
