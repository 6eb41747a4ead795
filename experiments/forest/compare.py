"""The forest beside scikit-survival's: C on real data, and the error against simulated true curves.

python -m experiments.forest.compare [concordance] [curves] [settings] [importance] [dropout_importance] [scores]
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import RepeatedKFold
from sksurv import datasets
from sksurv.ensemble import RandomSurvivalForest
from sksurv.util import Surv

import jaxcg
from experiments.forest.simulation import Simulated, error, held_curves, scored_times, simulate
from jaxcg.data.pbc import paper_table

TREES, REPLICATES, ASSUMED = 200, 10, (0, 0.25, 0.5, 0.75)
DESIGNS = [("even drop-out", 0.5), ("drop-out by a covariate", 0.5), ("even drop-out", 0.0)]


def peer(leaf: int, seed: int) -> RandomSurvivalForest:
    return RandomSurvivalForest(TREES, min_samples_leaf=leaf, n_jobs=-1, random_state=seed)


def structured(y: pd.DataFrame) -> np.ndarray:
    return Surv.from_dataframe("event", "time", y)


def peer_curves(leaf: int, seed: int, train: Simulated, test: Simulated) -> Callable[[np.ndarray], np.ndarray]:
    model = peer(leaf, seed).fit(train.X, structured(train.y))
    survival = model.predict_survival_function(test.X, return_array=True)
    return lambda times: survival[:, np.searchsorted(model.unique_times_, times, "right") - 1]


def concordance() -> Iterator[dict]:
    """Three rounds of ten folds, at tau = 0. The peer has its default leaves, and categories as indicators."""
    X, y = paper_table()
    data = {"PBC": (X, structured(y)), "GBSG2": datasets.load_gbsg2(), "WHAS500": datasets.load_whas500()}
    for name, (X, y) in data.items():
        numeric = pd.get_dummies(X, drop_first=True, dtype=float)
        for fold, (train, test) in enumerate(RepeatedKFold(n_splits=10, n_repeats=3, random_state=0).split(X)):
            models = {
                "jaxcg": (jaxcg.SurvivalForest(random_state=fold), X),
                "jaxcg_logrank": (jaxcg.SurvivalForest(criterion="logrank", random_state=fold), X),
                "sksurv": (peer(3, fold), numeric),
            }
            yield {"data": name, "n": len(X), "fold": fold} | {
                label: model.fit(table.iloc[train], y[train]).score(table.iloc[test], y[test])
                for label, (model, table) in models.items()
            }


def curves() -> Iterator[dict]:
    """1,000 subjects to grow on, and 500 new ones to score."""
    for (design, tau), seed in product(DESIGNS, range(REPLICATES)):
        train, test = simulate(2 * seed, 1000, design, tau), simulate(2 * seed + 1, 500, design, tau)
        times, row = scored_times(train), {"design": design, "tau": tau, "seed": seed}
        row["censored"] = 1 - train.y["event"].mean()
        for leaf in (3, 15):
            row[f"sksurv_{leaf}"] = error(peer_curves(leaf, seed, train, test)(times), test, times)
        ours = {f"jaxcg_{assumed:g}": {"tau": assumed} for assumed in ASSUMED}
        ours["jaxcg_logrank"] = {"tau": tau, "criterion": "logrank"}
        ours["jaxcg_all_columns"] = {"tau": tau, "max_features": None, "min_samples_leaf": 10}
        for label, options in ours.items():
            forest = jaxcg.SurvivalForest(**options, random_state=seed).fit(train.X, train.y, dropout="all")
            row[label] = error(held_curves(forest, test.X, times), test, times)
        yield row


def settings() -> Iterator[dict]:
    """The designs of `curves` at tau = 0.5, by the strength of the effects, the drop-out and the follow-up scored."""
    for (design, tau), effects, dropping, seed in product(DESIGNS[:2], (1, 0.5), (0.5, 1, 2), range(REPLICATES)):
        train, test = (
            simulate(2 * seed + part, n, design, tau, effects, dropping) for part, n in enumerate((1000, 500))
        )
        models = {f"sksurv_{leaf}": peer_curves(leaf, seed, train, test) for leaf in (15, 50)}
        forest = jaxcg.SurvivalForest(tau=tau, random_state=seed).fit(train.X, train.y, dropout="all")
        models["jaxcg"] = partial(held_curves, forest, test.X)
        row = {"design": design, "effects": effects, "dropping": dropping, "seed": seed}
        for share in (0.8, 0.95):
            times = scored_times(train, share)
            errors = {name: error(predict(times), test, times) for name, predict in models.items()}
            yield row | {"share": share, "censored": 1 - train.y["event"].mean()} | errors


def flagged(data: Simulated) -> pd.DataFrame:
    """The outcome with its drop-outs, which in these designs are all who are censored."""
    return data.y.assign(dropout=~data.y["event"])


def importance() -> Iterator[dict]:
    """How many 95% intervals lie above 0 and below it, for 300 subjects. Only three covariates matter."""
    for seed in range(40):
        data = simulate(500 + seed, 300, "even drop-out")
        table = (
            jaxcg.SurvivalForest(100, tau=0.5, random_state=seed)
            .fit(data.X, flagged(data))
            .importances(random_state=seed)
        )
        matters = table["feature"].isin(["x0", "x1", "x2"])
        for kind, rows in (("informative", table[matters]), ("noise", table[~matters])):
            counts = {"covariates": len(rows), "above": (rows["lower"] > 0).sum(), "below": (rows["upper"] < 0).sum()}
            yield {"seed": seed, "kind": kind} | counts


def dropout_importance() -> Iterator[dict]:
    """The importances of x0, which changes survival, of x3, which changes only the drop-out, and of the noise x4."""
    for tau, seed in product((0.5, 0.75), range(20)):
        data = simulate(600 + seed, 600, "drop-out by a covariate", tau)
        forest = jaxcg.SurvivalForest(100, tau=tau, random_state=seed).fit(data.X[:, :5], flagged(data))
        table = forest.importances(n_repeats=2, random_state=seed).set_index("feature")
        for name, kind in {"x0": "survival", "x3": "drop-out only", "x4": "nothing"}.items():
            yield {"tau": tau, "seed": seed, "changes": kind} | table.loc[name, ["importance", "lower"]].to_dict()


def scores() -> Iterator[dict]:
    """Integrated Brier scores of the true curves and of wrong ones, for 20,000 subjects at tau = 0.5."""
    for design, _ in DESIGNS[:2]:
        train, test = (simulate(700 + part, 20_000, design) for part in (0, 1))
        times = scored_times(train)
        uncensored = simulate(701, 20_000, design, dropping=1e-12).y
        # With the true log hazard as its covariate, this model is wrong only in assuming independence.
        cox = jaxcg.CopulaCox().fit(np.log(train.rate)[:, None], train.y)
        curves = {
            "The true curves": test.truth(times),
            "An ordinary Cox model": cox.predict_survival_function(np.log(test.rate)[:, None], times),
            "The true hazards times 0.8": test.truth(0.8 * times),
            "The true hazards times 1.25": test.truth(1.25 * times),
        }
        for name, survival in curves.items():
            score = partial(jaxcg.integrated_brier_score, survival=survival, times=times)
            yield {"design": design, "predictions": name} | {
                "uncensored": score(**uncensored),
                "weighted": score(**test.y),
                "imputed": score(**flagged(test), copula=jaxcg.Clayton(tau=0.5)),
            }


if __name__ == "__main__":
    for part in (concordance, curves, settings, importance, dropout_importance, scores):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            pd.DataFrame(part()).to_csv(
                Path(__file__).with_name(f"{part.__name__}.csv"), index=False, float_format="%.5g"
            )
