"""Choose the leaf size and the number of cut-offs, on other data than those that compare.py reports.

python -m experiments.forest.defaults
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sksurv import datasets

import jaxcg
from experiments.forest.simulation import TUNING, error, held_curves, scored_times, simulate
from jaxcg.models.forest import grow

COLUMNS, CUTOFFS, LEAVES, SEEDS = ("sqrt", 1.0), (2, 4, 8), (3, 5, 10, 15), range(3)


def tuning_data() -> dict[str, tuple[pd.DataFrame, np.ndarray]]:
    X, y = datasets.load_flchain()
    some = np.random.default_rng(0).permutation(len(X))[:1000]
    return {
        "veterans": datasets.load_veterans_lung_cancer(),
        "breast": datasets.load_breast_cancer(),
        "aids": datasets.load_aids(),
        "flchain": (X.drop(columns="chapter").iloc[some], y[some]),  # the chapter is the cause of death
    }


def simulated_error(settings: dict, design: str, seed: int) -> float:
    train, test = (simulate(1000 + 2 * seed + part, 500, design) for part in (0, 1))
    forest, times = jaxcg.SurvivalForest(**settings, tau=0.5, random_state=seed), scored_times(train)
    return error(held_curves(forest.fit(train.X, train.y, dropout="all"), test.X, times), test, times)


def main() -> None:
    rows, data = [], tuning_data()
    for columns, cutoffs, leaf in product(COLUMNS, CUTOFFS, LEAVES):
        grow.cutoffs_drawn = lambda _, count=cutoffs: count
        settings = {"max_features": columns, "min_samples_leaf": leaf}
        forests = [jaxcg.SurvivalForest(**settings, random_state=seed) for seed in SEEDS]
        scores = {
            name: np.mean([forest.fit(*training).oob_score_ for forest in forests]) for name, training in data.items()
        }
        scores["mean_c"] = np.mean(list(scores.values()))
        scores["simulated_error"] = np.mean([simulated_error(settings, *case) for case in product(TUNING, SEEDS)])
        rows.append({"cutoffs": cutoffs} | settings | scores)
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4f")


if __name__ == "__main__":
    main()
