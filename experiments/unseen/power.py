"""The power that the allowance for the event that was not seen costs Wald's RMST test in ordinary designs.

python -m experiments.unseen.power. Writes power.csv beside this file.
"""

from itertools import product
from pathlib import Path

import pandas as pd
from jax import Array
from scipy import stats

import jaxcg
from experiments.unseen.trials import Subjects, generate
from jaxcg import core
from jaxcg.core.copulas.families import make_copula
from jaxcg.core.engine.scoring import score_observed
from jaxcg.core.estimator.sample import sort_sample
from jaxcg.core.statistics.rmst import RMST

EFFECTS = {50: 0.7, 100: 0.5, 250: 0.3}  # an arm's size, and the size of a log hazard ratio that it often finds
RATES = [(0.02, 0.02), (0.01, 0.04)]
STATISTIC = RMST(18.0)
Z = stats.norm.ppf(0.975)


def wald(data: Subjects, copula: core.Copula) -> dict[str, Array]:
    """Whether the test rejects with the jackknife's variance alone, and with the allowance."""
    sample = sort_sample(*data[:3], dropout=data.dropout)
    score = score_observed(STATISTIC, sample, copula)
    allowing = STATISTIC.observed(score, STATISTIC.allowance(sample, copula))
    is_defined = (score.first_error > 0) & (score.second_error > 0) & (sample.follow_up() >= STATISTIC.horizon)
    return {"jackknife": is_defined & (score.value >= Z), "allowing": is_defined & (allowing >= Z)}


if __name__ == "__main__":
    results = []
    for family, n, (rate1, rate2), sign in product(["clayton", "frank", "gumbel", "joe"], EFFECTS, RATES, [-1, 1]):
        design = {"n1": n, "n2": n, "rate1": rate1, "rate2": rate2, "effect": sign * EFFECTS[n]}
        cell = design | {"copula": make_copula(family, 0.5), "n3": 0, "rate3": 1.0, "strata": 1, "median": 12.0}
        rows = jaxcg.simulate(generate, [cell], {"wald": wald}, key=0, n_simulations=2000)
        results.append({"family": family} | design | rows[["jackknife", "allowing"]].mean().to_dict())
    pd.DataFrame(results).to_csv(Path(__file__).with_name("power.csv"), index=False, float_format="%.4g")
