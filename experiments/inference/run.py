"""Measure the coverage of a curve's intervals, and how often the L1 test warns of unequal censoring.

Usage: python experiments/inference/run.py coverage|warning. Writes a CSV of that name beside this file.
"""

import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcg
from jaxcg.core.copulas.families import make_copula

HERE = Path(__file__).parent
SETTINGS = tomllib.loads((HERE / "settings.toml").read_text())


def data_sets(index: int, copula: jaxcg.core.Copula, n1: int, n: int, censoring: list, effect: float) -> Iterator:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(SETTINGS["seed"]), index), SETTINGS["n_simulations"])
    with jax.enable_x64(True):
        draw = jax.vmap(lambda key: jaxcg.core.sample_design(key, effect, copula, n1=n1, n=n, censoring=censoring))
        return zip(*map(np.asarray, jax.jit(draw)(keys)), strict=True)


def coverage() -> Iterator[dict]:
    """Survival times are Exp(1). An RMST that cannot be estimated does not cover; an open limit is infinite."""
    settings = SETTINGS["coverage"]
    n, truth, horizon = settings["n"], np.array(settings["survival"]), settings["horizon"]
    for index, (family, tau, assumed) in enumerate(settings["scenarios"]):
        hits, copula = [], make_copula(family, assumed)
        for time, event, _ in data_sets(index, make_copula(family, tau), n, n, [settings["censoring"]] * 2, 0.0):
            curve = jaxcg.copula_graphic(time, event, copula)
            lower, upper = curve.confidence_interval(-np.log(truth))
            first, last = np.nan_to_num(curve.quantile_interval(0.5), nan=np.inf)
            least, most = curve.rmst_interval(horizon) if horizon <= time.max() else (np.nan, np.nan)
            others = [first <= np.log(2) <= last, least <= 1 - np.exp(-horizon) <= most]
            hits.append([*((lower <= truth) & (truth <= upper)), *others])
        names = [*(f"S = {value}" for value in truth), "median", "RMST"]
        yield {"family": family, "tau": tau, "assumed": assumed} | dict(zip(names, np.mean(hits, axis=0), strict=True))


def warns(*arguments: object) -> bool:
    with warnings.catch_warnings(record=True, action="always", category=jaxcg.UnequalCensoringWarning) as caught:
        jaxcg.permutation_test(*arguments, key=0, n_permutations=1)
    return bool(caught)


def warning() -> Iterator[dict]:
    """Beside the warning, a logrank test of the censorings at the same level."""
    for index, (family, tau, n1, n2, censoring, effect) in enumerate(SETTINGS["warning"]["scenarios"]):
        fired, true, zero = [], make_copula(family, tau), make_copula(family, 0.0)
        for time, event, group in data_sets(100 + index, true, n1, n1 + n2, censoring, effect):
            warned = [warns(time, event, group, copula) for copula in (true, zero)]
            fired.append([*warned, jaxcg.logrank_test(time, ~event, group).pvalue <= 0.01])
        scenario = {"family": family, "tau": tau, "n1": n1, "n2": n2, "r1": censoring[0], "r2": censoring[1]}
        rates = dict(zip(("true_tau_assumed", "zero_assumed", "logrank"), np.mean(fired, axis=0), strict=True))
        yield scenario | {"beta": effect} | rates


if __name__ == "__main__":
    table = pd.DataFrame({"coverage": coverage, "warning": warning}[sys.argv[1]]())
    table.to_csv(HERE / f"{sys.argv[1]}.csv", index=False)
    print(table.to_string(index=False))
