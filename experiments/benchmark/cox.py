"""The Cox model's speed and memory at tau = 0.5, beside the ordinary fits of scikit-survival and lifelines."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measure import side_by_side, with_peak_memory

import jaxcg

GENES = 20_000
LOOPED = 100
_FRESH = f"""
import json, sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
import jaxcg
from cox import cohort
from measure import once

X, y = cohort({{n}}, {{p}})
print(json.dumps(dict(first_seconds=once(lambda: {{call}}))))
"""
_FIT = "jaxcg.CopulaCox(tau=0.5).fit(X, y)"
_SCREEN = "jaxcg.cox_screen(X, y, jaxcg.Clayton(tau=0.5))"


def cohort(n: int, p: int) -> tuple[np.ndarray, np.recarray]:
    """Normal covariates, of which five matter, and about 35% drop-outs who depend on survival with tau = 0.5."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    hazards = np.log1p(rng.exponential(size=(2, n)) / rng.gamma(0.5, size=n)) / 2  # Clayton's, by a shared frailty
    death = hazards[0] * np.exp(-0.3 * X[:, :5].sum(axis=1))
    dropout = hazards[1] * np.exp(0.4 + 0.3 * X[:, 0])
    return X, np.rec.fromarrays([death <= dropout, np.minimum(death, dropout)], names="event,time")


def cox() -> dict:
    """Warm fits with 10 covariates, and a screen of 20,000 columns on 300 subjects. Each has a new process too."""
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    X, y = cohort(10_000, 10)
    calls = {"scikit-survival, n = 10,000": partial(CoxPHSurvivalAnalysis().fit, X, y)}
    if find_spec("lifelines"):  # not in the extra, since it would take pandas back to version 2
        from lifelines import CoxPHFitter

        table = pd.DataFrame(X).add_prefix("x").assign(time=y.time, event=y.event)
        calls["lifelines, n = 10,000"] = lambda: CoxPHFitter().fit(table, "time", "event")
    sizes = {f"`CopulaCox`, n = {n:,}": n for n in (10_000, 100_000)}
    calls |= {name: partial(jaxcg.CopulaCox(tau=0.5).fit, *cohort(n, 10)) for name, n in sizes.items()}
    seconds = side_by_side(calls, rounds=3)
    rows = {name: {"seconds": value} for name, value in seconds.items()}
    for name, n in sizes.items():
        rows[name] = with_peak_memory(_FRESH.format(n=n, p=10, call=_FIT)) | rows[name]
    for name in (name for name in rows if name.endswith("= 10,000")):
        rows[name]["times_sksurv"] = seconds["scikit-survival, n = 10,000"] / seconds[name]

    X, y = cohort(300, GENES)
    calls = {
        "loop": lambda: [CoxPHSurvivalAnalysis().fit(X[:, [j]], y) for j in range(LOOPED)],
        "screen": partial(jaxcg.cox_screen, X, y, jaxcg.Clayton(tau=0.5), progress=False),
    }
    seconds = side_by_side(calls, rounds=1)
    looped = seconds["loop"] * GENES / LOOPED
    rows[f"scikit-survival, {GENES:,} columns, from {LOOPED}"] = {"seconds": looped, "times_sksurv": 1}
    ours = {"seconds": seconds["screen"], "times_sksurv": looped / seconds["screen"]}
    rows[f"`cox_screen`, {GENES:,} columns"] = with_peak_memory(_FRESH.format(n=300, p=GENES, call=_SCREEN)) | ours
    return rows
