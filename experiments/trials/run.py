"""Bias and coverage in the scenarios of configs/trial-level.toml, beside the levels of a finished study of it.

jaxcg study configs/trial-level.toml --out trial-level
python -m experiments.trials.run trial-level
"""

import shutil
import sys
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
from jax import Array
from scipy import stats

import jaxcg
from experiments.study_results import ROOT
from jaxcg import core
from jaxcg.studies.kinds.config import load_config

HERE, STUDY = Path(__file__).parent, load_config(ROOT / "configs" / "trial-level.toml")
AT, Z = 12.0, stats.norm.ppf(0.975)
ARM = ["n2", "copula", "tau", "median", "accrual", "follow_up2", "dropout_rate2"]


def second_arm(
    key: Array, n2: int, copula: str, tau: Array, median: Array, accrual: Array, follow_up2: Array, dropout_rate2: Array
) -> tuple[core.TrialData, core.Copula]:
    truth = getattr(core, copula.title())(tau=tau)
    times = {"median": median, "accrual": accrual, "follow_up": follow_up2, "dropout_rate": dropout_rate2}
    return core.sample_trial(key, 0.0, truth, n1=0, n=n2, **times), truth


def analyse(data: tuple[core.TrialData, core.Copula], median: Array, prefix: str) -> dict[str, Array]:
    """S(12) has the interval of `confidence_interval`. An RMST that cannot be estimated does not cover."""
    (time, event, _, dropout), copula = data
    dropout = {"": dropout, "all_dropout_": ~event, "km_": dropout & False}[prefix]
    survival, error = core.copula_graphic(time, event, copula, dropout=dropout).at(AT)
    area, area_error = core.restricted_mean(time, event, copula, STUDY.horizon, dropout)
    rate = jnp.log(2) / median
    return {
        f"{prefix}bias": survival - jnp.exp(-rate * AT),
        f"{prefix}covers": abs(jnp.log(jnp.log(survival) / (-rate * AT)))
        <= Z * error / (-survival * jnp.log(survival)),
        f"{prefix}rmst_covers": abs(area + jnp.expm1(-rate * STUDY.horizon) / rate) <= Z * area_error,
    }


if __name__ == "__main__":
    study, table = pd.read_csv(Path(sys.argv[1]) / "results.csv"), pd.DataFrame(STUDY.scenarios())
    by_scenario = study.groupby(study.index // len(STUDY.tests))
    for i in (1, 2):
        table[f"administrative{i}"] = by_scenario.first().eval(f"censored{i} - dropouts{i} / n{i}")
    table[STUDY.tests] = study["power"].to_numpy().reshape(len(table), -1)
    table["undefined"] = by_scenario["undefined"].max()
    methods = {f"{prefix}arm": partial(analyse, prefix=prefix) for prefix in ("", "all_dropout_", "km_")}
    grid = table[ARM].drop_duplicates()
    rows = jaxcg.simulate(second_arm, grid, methods, key=STUDY.seed, n_simulations=STUDY.n_simulations)
    table = table.join(rows.drop(columns=["replicate", "method", "error"]).groupby(ARM).mean(), on=ARM)
    table.drop(columns=["target_events", "effect", "shape", "delay"]).round(4).to_csv(HERE / "results.csv", index=False)
    shutil.copy(Path(sys.argv[1]) / "study.json", HERE)
