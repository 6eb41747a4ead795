"""A trial with no effect and unequal drop-out, and what the public functions say of it."""

import numpy as np
import pandas as pd

import jaxcg

TRIAL = jaxcg.Trial(150, 150, jaxcg.Clayton(tau=0.6), median=12, follow_up=30, dropout_rate=(0.07, 0.005))
DATA = TRIAL.sample(effect=0, key=0)
DATA = DATA.assign(group=DATA.group.map({1: "drug", 2: "placebo"}), age=np.random.default_rng(0).normal(60, 9, 300))
ARMS = DATA.time, DATA.event, DATA.group
HORIZON = 18
TAUS = [0, 0.25, 0.5, 0.75]


def report_of(data=DATA, covariates=("age",), **options):
    X = data[list(covariates)] if covariates else None
    return jaxcg.sensitivity_report(data.time, data.event, data.group, HORIZON, data.dropout, X, **options)


def expected(tau, key=0):
    """The difference, its limits and p; then the same of the adjusted hazard ratio."""
    rmst = jaxcg.rmst_test(*ARMS, jaxcg.Clayton(tau=tau), HORIZON, key, dropout=DATA.dropout)
    X = pd.DataFrame({"age": DATA.age, "drug": DATA.group == "drug"})
    cox = jaxcg.CopulaCox(tau=tau).fit(X, DATA[["time", "event"]], DATA.dropout).summary().iloc[-1]
    return [rmst.difference, *rmst.confidence_interval, rmst.pvalue, *cox[["hazard_ratio", "lower", "upper", "pvalue"]]]
