"""The forest's speed and memory, beside comprisk's competing-risks forest with one cause."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import side_by_side, with_peak_memory

import jaxcg

SETTINGS = {"n_estimators": 100, "min_samples_leaf": 15, "max_features": 4}
FRESH = f"""
import json, sys
from statistics import median
sys.path.insert(0, {str(Path(__file__).parent)!r})
import jaxcg
from forest import SETTINGS, cohort
from measure import once

X, y = cohort({{n}})
model = jaxcg.SurvivalForest(**SETTINGS, tau=0.5)
found = {{{{}}}}
calls = dict(fit=lambda: model.fit(X, y, progress=False, dropout="all"), predict=lambda: model.predict(X))
for name, call in calls.items():
    found[f"first_{{{{name}}}}_seconds"] = once(call)
    found[f"{{{{name}}}}_seconds"] = median(once(call) for _ in range(3))
print(json.dumps(found))
"""


def cohort(n: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Twenty normal covariates, of which five matter, and about 35% censoring."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 20))
    death, censoring = rng.exponential(np.exp(-0.4 * X[:, :5].sum(axis=1))), rng.exponential(2, n)
    return X, pd.DataFrame({"time": np.minimum(death, censoring), "event": death <= censoring})


def forest() -> dict:
    """20 covariates, 100 trees and 15 subjects a leaf: warm fits at n = 5,000, and then whole new processes."""
    from comprisk import CompetingRiskForest

    X, y = cohort(5000)
    peer = CompetingRiskForest(**SETTINGS, random_state=0, device="cpu")
    ours = {"tau = 0": {}, "tau = 0.5": {"tau": 0.5}, "logrank": {"criterion": "logrank"}}
    calls = {"comprisk": partial(peer.fit, X, y["time"].to_numpy(), y["event"].to_numpy(int))}
    for name, settings in ours.items():
        calls[name] = partial(jaxcg.SurvivalForest(**SETTINGS, **settings).fit, X, y, progress=False, dropout="all")
    seconds = side_by_side(calls, rounds=3)
    rows = {name: {"fit_seconds": fit, "times_comprisk": seconds["comprisk"] / fit} for name, fit in seconds.items()}
    small, large = (with_peak_memory(FRESH.format(n=n)) for n in (5000, 50_000))
    rows["new process, tau = 0.5, n = 5,000"] = small
    rows["new process, tau = 0.5, n = 50,000"] = large | {
        "times_fit_of_5000": large["fit_seconds"] / small["fit_seconds"]
    }
    return rows
