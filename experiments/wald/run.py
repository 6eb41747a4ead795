"""Level and power of the Wald and permutation tests of restricted means, on the same trials.

python -m experiments.wald.run
"""

from itertools import product
from pathlib import Path

import pandas as pd

import jaxcg

# The arms' sizes, and a log hazard ratio that gives them a power near 0.7.
EFFECTS = {(20, 20): -1.6, (50, 50): -0.85, (150, 150): -0.45, (75, 25): -1.0, (200, 100): -0.5}
DROPOUT_RATES = [(0.02, 0.02), (0.01, 0.05), (0.05, 0.01)]
SETTINGS = {"key": 0, "horizon": 18, "n_simulations": 4000, "resampling_risk": 0.0001}


def rates(sizes: tuple[int, int], dropout_rate: tuple[float, float]) -> pd.DataFrame:
    trial = jaxcg.Trial(*sizes, jaxcg.Clayton(tau=0.5), median=12, accrual=18, follow_up=12, dropout_rate=dropout_rate)
    table = jaxcg.power_curve(trial, [0, EFFECTS[sizes]], [0.5], ["rmst_wald", "rmst"], **SETTINGS)
    table[["n1", "n2", "dropout_rate1", "dropout_rate2"]] = *sizes, *dropout_rate
    return table[["n1", "n2", "dropout_rate1", "dropout_rate2", "effect", "test", "power", "undefined"]]


if __name__ == "__main__":
    results = pd.concat(rates(*scenario) for scenario in product(EFFECTS, DROPOUT_RATES))
    results.to_csv(Path(__file__).with_name("results.csv"), index=False)
