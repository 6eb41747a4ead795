"""Whole scripts, as a newcomer meets them: the first process ever, and a second one that finds the compiled code."""

import tempfile
from importlib.util import find_spec
from statistics import median

from measure import fresh_process

# Every script begins by making the same trial of 300 subjects, with three covariates.
DATA = """
import numpy as np, pandas as pd
rng = np.random.default_rng(0)
X = pd.DataFrame({"arm": np.arange(300) % 2, "age": rng.normal(size=300), "marker": rng.normal(size=300)})
death, leaving = rng.exponential(12 * np.exp(0.3 * X.arm - 0.5 * X.age)), rng.exponential(40, 300)
time = np.minimum(np.minimum(death, leaving), 24)
event, dropout = time == death, time == leaving
y = np.rec.fromarrays([event, time], names="event,time")
"""

SIMULATION = """
from jaxcg import core
def generate(key, n, tau):
    design = {"median": 12, "follow_up": 24, "dropout_rate": 0.03}
    return core.sample_trial(key, -0.3, core.Clayton(tau=tau), n1=n // 2, n=n, **design)
def cox(data, tau):
    fit = core.cox(data.group, data.time, data.event, core.Clayton(tau=tau), data.dropout)
    return {"estimate": fit.coef, "standard_error": fit.standard_error}
def area(data, tau):
    return core.restricted_mean(data.time, data.event, core.Clayton(tau=tau), 18, data.dropout)
jaxcg.simulate(generate, {"n": [100, 200], "tau": [0.5]}, {"cox": cox, "area": area}, key=0, n_simulations=200)
"""

POWER_CURVE = """
trial = jaxcg.Trial(100, 100, jaxcg.Clayton(tau=0.5), median=12, follow_up=24, dropout_rate=0.03)
jaxcg.power_curve(trial, [0, -0.4], [0.5], ["l1", "logrank", "rmst"], horizon=18, key=0, n_simulations=200)
"""

OURS = {
    "`rmst_test`": "jaxcg.rmst_test(time, event, X.arm, jaxcg.Clayton(tau=0.5), 18, key=0, dropout=dropout)",
    "`hazard_ratio_test`": "jaxcg.hazard_ratio_test(time, event, X.arm, jaxcg.Clayton(tau=0.5), dropout=dropout)",
    "`CopulaCox.fit`": "jaxcg.CopulaCox(tau=0.5).fit(X, y, dropout=dropout)",
    "`power_curve`": POWER_CURVE,
    "`simulate`": SIMULATION,
    "`sensitivity_report`": "jaxcg.sensitivity_report(time, event, X.arm, 18, dropout, X[['age']]).to_html()",
}

LOGRANK = {
    "lifelines": "from lifelines.statistics import multivariate_logrank_test as test; test(time, X.arm, event)",
    "sksurv": "from sksurv.compare import compare_survival; compare_survival(y, X.arm)",
}
COX = {
    "lifelines": "from lifelines import CoxPHFitter; CoxPHFitter().fit(X.assign(t=time, e=event), 't', 'e')",
    "sksurv": "from sksurv.linear_model import CoxPHSurvivalAnalysis; CoxPHSurvivalAnalysis().fit(X, y)",
}
# The peers' nearest task. Theirs assume independent censoring, and their logrank tests draw no permutations.
PEERS = {"`rmst_test`": LOGRANK, "`hazard_ratio_test`": LOGRANK, "`CopulaCox.fit`": COX}


def _one_round(name: str) -> dict[str, float]:
    script = f"{DATA}import jaxcg\n{OURS[name]}"
    with tempfile.TemporaryDirectory() as cache:
        seconds = {run: fresh_process("-c", script, JAXCG_CACHE=cache)[0] for run in ("first", "second")}
    for package, code in PEERS.get(name, {}).items():
        if find_spec(package):  # lifelines is not in the extra, since it would take pandas back to version 2.
            seconds[package] = fresh_process("-c", DATA + code)[0]
    return seconds


def processes() -> dict:
    """The wall seconds of whole scripts, imports included."""
    rows = {}
    for name in OURS:
        rounds = [_one_round(name) for _ in range(7)]
        rows[name] = {run: median(one[run] for one in rounds) for run in rounds[0]}
        if "lifelines" in rows[name]:
            rows[name]["over_lifelines"] = rows[name]["second"] / rows[name]["lifelines"]
    return rows
