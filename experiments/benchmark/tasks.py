"""The work that release.py times. Without further settings, it uses only what the last release has."""

import json
import sys
import time
import tomllib
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import jax
from forest import SETTINGS, cohort
from measure import trial

import jaxcg

CLAYTON = jaxcg.Clayton(tau=0.5)
TAUS = [0, 0.25, 0.5, 0.75]
TRIAL = jaxcg.Trial(150, 150, CLAYTON, 12, 18, 12, 0.02)
STRIDE = 97  # a prime, so that the slice has every value of every parameter


def l1_test() -> float:
    return jaxcg.permutation_test(*trial(300), CLAYTON, 0, 20_000).pvalue


def rmst_test() -> float:
    return jaxcg.rmst_test(*trial(300), CLAYTON, 4.0, 0, 20_000).pvalue


def grids(**settings: float) -> list[list[float]]:
    """Some of the scenarios of the paper's two grids."""
    powers = []
    for name in ("paper-level", "paper-power"):
        config = tomllib.loads((Path(__file__).parents[2] / "configs" / f"{name}.toml").read_text())
        for n1, n2, family, tau, censoring, effect in list(product(*config["grid"][0].values()))[::STRIDE]:
            design = jaxcg.Design(n1, n2, getattr(jaxcg, family.title())(tau=tau), censoring)
            table = jaxcg.power_curve(design, [effect], TAUS, key=0, n_simulations=config["n_simulations"], **settings)
            powers.append(table["power"].tolist())
    return powers


def trial_cell(test: str, **settings: float) -> list[float]:
    horizon = 18 if test == "rmst" else None
    return jaxcg.power_curve(TRIAL, [-0.45], TAUS, [test], key=0, horizon=horizon, **settings)["power"].tolist()


def size(test: str, cold: bool = False) -> int:
    if cold:
        jax.clear_caches()
    return jaxcg.sample_size(TRIAL, -0.45, test=test, key=0, horizon=18).n1


@cache
def forest(n: int) -> tuple:
    return jaxcg.SurvivalForest(**SETTINGS, tau=0.5), *cohort(n)


def fit(n: int) -> None:
    model, X, y = forest(n)
    model.fit(X, y, progress=False)


def predict(n: int) -> float:
    model, X, _ = forest(n)
    return round(float(model.predict(X).mean()), 9)


def serve() -> None:
    """For each call on standard input, print its seconds and its result."""
    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_compilation_cache", False)
    for call in sys.stdin:
        start = time.perf_counter()
        result = eval(call)
        print(json.dumps([time.perf_counter() - start, result]), flush=True)
