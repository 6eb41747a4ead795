"""Measure the coverage of a curve's intervals, and how often the L1 test warns of unequal censoring.

Usage: python experiments/inference/run.py coverage|warning. Writes a CSV of that name beside this file.
"""

import sys
import tomllib
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxcg
from jaxcg.core import TwoSampleData
from jaxcg.core.copulas.families import make_copula

HERE = Path(__file__).parent
SETTINGS = tomllib.loads((HERE / "settings.toml").read_text())


def generate(key: jax.Array, family: str, tau: float, n1: int, n2: int, r1: float, r2: float, beta: float) -> tuple:
    return jaxcg.core.sample_design(key, beta, make_copula(family, tau), n1=n1, n=n1 + n2, censoring=[r1, r2])


def coverage(data: TwoSampleData, family: str, assumed: float) -> dict:
    """Survival times are Exp(1). An RMST that cannot be estimated does not cover; an open limit is infinite.

    A time past the follow-up has no interval, and is left out.
    """
    truth, horizon = np.array(SETTINGS["coverage"]["survival"]), SETTINGS["coverage"]["horizon"]
    curve = jaxcg.copula_graphic(data.time, data.event, make_copula(family, assumed), dropout="all")
    lower, upper = curve.confidence_interval(-np.log(truth))
    first, last = np.nan_to_num(curve.quantile_interval(0.5), nan=np.inf)
    least, most = curve.rmst_interval(horizon) if horizon <= data.time.max() else (np.nan, np.nan)
    covers = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
    hits = {f"S = {value}": hit for value, hit in zip(truth, covers, strict=True)}
    return hits | {"median": first <= np.log(2) <= last, "RMST": least <= 1 - np.exp(-horizon) <= most}


def warning(data: TwoSampleData, family: str, tau: float) -> dict:
    """Beside the warning, a logrank test of the censorings at the same level."""

    def warns(assumed: float) -> bool:
        with warnings.catch_warnings(record=True, action="always", category=jaxcg.UnequalCensoringWarning) as caught:
            jaxcg.permutation_test(*data, make_copula(family, assumed), key=0, n_permutations=19, dropout="all")
        return bool(caught)

    logrank = jaxcg.logrank_test(data.time, ~data.event, data.group)
    return {"true_tau_assumed": warns(tau), "zero_assumed": warns(0.0), "logrank": logrank.pvalue <= 0.01}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "nobody was followed past")
    name = sys.argv[1]
    columns, fixed = SETTINGS[name]["columns"], SETTINGS[name].get("fixed", {})
    grid = [dict(zip(columns, scenario, strict=True)) | fixed for scenario in SETTINGS[name]["scenarios"]]
    method = jaxcg.untraced({"coverage": coverage, "warning": warning}[name])
    # One worker, because threads would catch each other's warnings.
    rows = jaxcg.simulate(generate, grid, {name: method}, key=0, n_simulations=SETTINGS["n_simulations"], workers=1)
    table = rows.drop(columns=[*fixed, "replicate", "method", "error"]).groupby(columns, sort=False).mean()
    table.to_csv(HERE / f"{name}.csv")
