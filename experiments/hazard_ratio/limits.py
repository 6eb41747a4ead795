"""The level of the hazard ratio's test, and how often it gives no number, over hard random designs without an effect.

python -m experiments.hazard_ratio.limits
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxcg
from experiments.hazard_ratio.compare import hazard_ratio
from experiments.hazard_ratio.trials import generate
from jaxcg.core.copulas.families import make_copula

N_DESIGNS = 400
N_SIMULATIONS = 2000
LENGTHS = [128, 384, 1000]  # of the arrays: few lengths mean few compilations
FAMILIES = ["clayton"] * 5 + ["frank", "gumbel", "joe"]
TAUS = [0, 0.25, 0.25, 0.4, 0.5, 0.5, 0.6, 0.75, 0.75, 0.9, -0.3, -0.6, -0.9]
RATES = [0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.12]


def random_design(rng: np.random.Generator) -> dict[str, Any]:
    """Half the designs have strata. A quarter each have two taus, equal rates of drop-out, and unequal timing."""
    family = str(rng.choice(FAMILIES))
    n1 = round(np.exp(rng.uniform(np.log(10), np.log(500))))
    n2 = round(np.clip(n1 * rng.choice([1, 1, 1, 1, 1, 1, 0.2, 0.5, 2, 5]), 10, 500))
    stratum_size = rng.choice([2, 4, 8, 15, 30, 60]) if rng.random() < 0.5 else n1
    tau1 = rng.choice(TAUS)
    tau2 = rng.choice([0, -tau1]) if rng.random() < 0.25 else tau1
    if family in ("gumbel", "joe"):
        tau1, tau2 = abs(tau1), abs(tau2)
    rate1 = rng.choice(RATES)
    return {
        "family": family,
        "n1": n1,
        "n2": n2,
        "strata": max(min(n1, n2) // stratum_size, 1),
        "tau1": tau1,
        "tau2": tau2 + 0.0,
        "rate1": rate1,
        "rate2": rate1 if rng.random() < 0.25 else rng.choice(RATES),
        "median": rng.choice([6, 12, 12, 12, 24, 80]),
        "timing": rng.random() < 0.25,
    }


def measure(design: dict[str, Any]) -> dict[str, Any]:
    """A trial without a p-value counts as not rejected."""
    cell: dict[str, Any] = {
        name: float(design[name]) for name in ("n1", "n2", "strata", "rate1", "rate2", "median", "timing")
    }
    cell["rows"] = next(length for length in LENGTHS if length >= design["n1"] + design["n2"])
    cell["effect"] = 0.0
    for arm in "12":
        cell[f"copula{arm}"] = cell[f"assumed{arm}"] = make_copula(design["family"], design[f"tau{arm}"])
    pvalues = jaxcg.simulate(generate, [cell], {"test": hazard_ratio}, key=0, n_simulations=N_SIMULATIONS)["pvalue"]
    return design | {"level": (pvalues <= 0.05).mean(), "undefined": pvalues.isna().mean()}


if __name__ == "__main__":
    # The designs of the seeds 1, 2, 100 and 101 shaped the method, so they cannot check it.
    rng = np.random.default_rng(3)
    designs = [random_design(rng) for _ in range(N_DESIGNS)]
    designs.sort(key=lambda design: (design["family"], design["n1"] + design["n2"]))  # so that compilations are shared
    table = pd.DataFrame([measure(design) for design in designs])
    table.to_csv(Path(__file__).with_name("limits.csv"), index=False, float_format="%.4g")
