"""The level of the RMST and bootstrap tests, and the coverage of intervals and bands, over random hard designs.

python -m experiments.unseen.hard. Writes hard.csv beside this file.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import stats

import jaxcg
from experiments.unseen.trials import FOLLOW_UP, Subjects, generate
from jaxcg import core
from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.comparisons.few_events import are_skewed

SEED = 2027  # The allowance was shaped on other designs.
N_SIMULATIONS = 2000
N_DRAWS = 99  # So many permutations or resamples allow a level of exactly 0.05.
FAMILIES = ["clayton", "frank", "gumbel", "joe"]
TAUS = [0.25, 0.5, 0.6, 0.75, 0.75, 0.9, 0.9]
RATES = [0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.12]
# The arms' sizes and the number of strata. Each layout gets two of the families, and six designs with each.
LAYOUTS = {
    "two arms": [(25, 25, 0, 1), (50, 50, 0, 1), (250, 250, 0, 1), (100, 25, 0, 1)],
    "strata": [(26, 26, 0, 2), (100, 100, 0, 4), (150, 150, 0, 15)],
    "three arms": [(25, 25, 25, 1), (100, 50, 50, 1)],
}
LEAST_AT_RISK = 3  # With fewer expected at the horizon, in any arm of any stratum, too many trials would have no test.
Z = stats.norm.ppf(0.975)


def expected_at_risk(design: dict[str, Any]) -> float:
    """The least number that an arm of a stratum expects to have at risk at the horizon."""
    horizon, copula = design["horizon"], make_copula(design["family"], design["tau"])
    followed = (FOLLOW_UP[1] - horizon) / (FOLLOW_UP[1] - FOLLOW_UP[0])
    counts = []
    for size, rate in ((design[f"n{arm}"], design[f"rate{arm}"]) for arm in "123" if design[f"n{arm}"]):
        hazards = sorted([np.log(2) / design["median"] * horizon, rate * horizon], reverse=True)
        counts.append(size / design["strata"] * followed * np.exp(-copula._joint_hazard(*hazards)))  # noqa: SLF001
    return min(counts)


def random_designs(rng: np.random.Generator, layout: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield designs without an effect, in which the last arm drops out most."""
    while True:
        rates = np.sort(rng.choice(RATES, 3 if layout["n3"] else 2))
        design = layout | {"tau": rng.choice(TAUS), "rate1": rates[0], "rate2": rates[1], "rate3": rates[-1]}
        design |= {"median": rng.choice([6.0, 12, 12, 24]), "horizon": rng.choice([12.0, 18])}
        if expected_at_risk(design) >= LEAST_AT_RISK:
            yield design


def rmst_tests(key: Array, data: Subjects, copula: core.Copula, horizon: Array, strata: int) -> dict[str, Array]:
    """Whether the permutation test and Wald's reject. The latter gives no p if an arm has too few events."""
    found = core.rmst_test(
        key, *data[:3], copula, horizon, N_DRAWS, dropout=data.dropout, strata=data.stratum, n_strata=strata
    )
    events = jnp.bincount(data.group, 1 * (data.event & (data.time < horizon)), length=2)
    has_events = ((events > 0) & ~are_skewed(jnp.bincount(data.group, length=2), events)).all()
    rejects = {"rmst": found.pvalue <= 0.05, "wald": has_events & (found.statistic >= Z)}
    return {name: jnp.where(jnp.isnan(found.pvalue), jnp.nan, value) for name, value in rejects.items()}


def two_arms(
    key: Array, data: Subjects, copula: core.Copula, horizon: Array, n1: int, median: Array
) -> dict[str, Array]:
    """The three tests, the band for the difference, and the second arm's intervals and band."""
    rmst_key, bootstrap_key, band_key = jax.random.split(key, 3)
    rate = jnp.log(2) / median
    bootstrap = core.bootstrap_test(bootstrap_key, *data[:3], copula, horizon, N_DRAWS, dropout=data.dropout)
    time, event, _, dropout, _ = (column[n1:] for column in data)
    survival, error = core.copula_graphic(time, event, copula, dropout=dropout).at(horizon)
    area, area_error = core.restricted_mean(time, event, copula, horizon, dropout)
    band = core.confidence_band(band_key, time, event, copula, horizon, N_DRAWS, dropout=dropout)
    # These are the limits of `confidence_interval`.
    within = abs(jnp.log(jnp.log(survival) / (-rate * horizon))) <= Z * error / (-survival * jnp.log(survival))
    within_from_one = jnp.exp(-rate * horizon) >= 1 + jnp.log(0.025) * error
    # A band must hold the true curve at both ends of each step. Past the horizon its limits are NaN.
    step_ends = jnp.minimum(jnp.append(band.time[1:], horizon), horizon)
    misses = (jnp.exp(-rate * band.time) > band.upper) | (jnp.exp(-rate * step_ends) < band.lower)
    has_difference_band = ~jnp.isnan(bootstrap.pvalue)
    excludes_zero = ((bootstrap.band.lower > 0) | (bootstrap.band.upper < 0)).any()
    found = rmst_tests(rmst_key, data, copula, horizon, 1) | {
        "bootstrap": bootstrap.pvalue <= 0.05,
        "survival_covers": jnp.where(survival < 1, within, within_from_one),
        "rmst_covers": abs(area + jnp.expm1(-rate * horizon) / rate) <= Z * area_error,
        "band_covers": ~misses.any(),
        "difference_covers": jnp.where(has_difference_band, ~excludes_zero, jnp.nan),
    }
    return {name: jnp.where(jnp.isnan(found["rmst"]), jnp.nan, value) for name, value in found.items()}


def three_arms(key: Array, data: Subjects, copula: core.Copula, horizon: Array) -> dict[str, Array]:
    """Whether the global test rejects, and whether any of the contrasts of all pairs does."""
    found = core.compare_groups(key, *data[:3], copula, horizon, 3, N_DRAWS, dropout=data.dropout)
    rejects = {"global": found.pvalue <= 0.05, "contrasts": (found.contrasts.pvalue <= 0.05).any()}
    return {name: jnp.where(jnp.isnan(found.pvalue), jnp.nan, value) for name, value in rejects.items()}


def measure(design: dict[str, Any]) -> dict[str, Any]:
    """The rates leave out the trials in which an arm of a stratum ends before the horizon."""
    method = {"two arms": two_arms, "strata": rmst_tests, "three arms": three_arms}[design["kind"]]
    cell = {name: value for name, value in design.items() if name not in ("kind", "family", "tau")}
    cell |= {"copula": make_copula(design["family"], design["tau"]), "effect": 0.0}
    rows = jaxcg.simulate(generate, [cell], {"tests": method}, key=SEED, n_simulations=N_SIMULATIONS)
    outcomes = rows.drop(columns=[*cell, "replicate", "method", "error"])
    return design | {"left_out": outcomes.isna().all(axis=1).sum()} | outcomes.mean().to_dict()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the method 'tests' failed")  # Those trials are counted as left out.
    rng = np.random.default_rng(SEED)
    results = []
    for kind, layouts in LAYOUTS.items():
        for number, layout in enumerate(layouts):
            for family in FAMILIES[number % 2 :: 2]:
                fixed = {"kind": kind, "family": family} | dict(zip(("n1", "n2", "n3", "strata"), layout, strict=True))
                designs = random_designs(rng, fixed)
                results += [measure(next(designs)) for _ in range(6)]
    pd.DataFrame(results).to_csv(Path(__file__).with_name("hard.csv"), index=False, float_format="%.4g")
