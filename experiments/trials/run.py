"""Bias and coverage in the scenarios of configs/trial-level.toml, beside the levels of a finished study of it.

jaxcg study configs/trial-level.toml --out trial-level
python -m experiments.trials.run trial-level
"""

import shutil
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import jaxcg
from experiments.study_results import ROOT
from jaxcg import core
from jaxcg.core.estimator.curve import area_error
from jaxcg.core.estimator.sample import sort_sample
from jaxcg.studies.kinds.config import load_config

HERE, STUDY = Path(__file__).parent, load_config(ROOT / "configs" / "trial-level.toml")
AT, Z = 12.0, stats.norm.ppf(0.975)


def estimates(sample: tuple, copula: core.Copula) -> jax.Array:
    """S(12) and the RMST, each with its standard error."""
    time, event, dropout = sample
    curve = core.copula_graphic(time, event, copula, dropout=dropout)
    at = jnp.searchsorted(curve.time, AT, "right") - 1
    area = jnp.r_[1, curve.survival] @ jnp.diff(jnp.minimum(jnp.r_[0, curve.time, jnp.inf], STUDY.horizon))
    error = area_error(sort_sample(time, event, dropout=dropout), copula, STUDY.horizon)
    return jnp.array([curve.survival[at], curve.standard_error[at], area, error])


@jax.jit(static_argnums=2)
def simulate(keys: jax.Array, trial: dict, n: int) -> jax.Array:
    """The second arm, which has the more drop-out, under three analyses."""

    def one(key: jax.Array) -> jax.Array:
        time, event, _, dropout = core.sample_trial(key, 0.0, n1=0, n=n, **trial)
        found = [estimates((time, event, own), trial["copula"]) for own in (dropout, ~event, dropout & False)]
        return jnp.array(found)

    return jax.lax.map(one, keys)


def measure(index: int, trial: jaxcg.Trial) -> dict:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(STUDY.seed), index), STUDY.n_simulations)
    given = {name: value for name, value in vars(trial).items() if name not in ("n1", "n2")}
    found = jax.device_get(simulate(keys, given, trial.n2))
    rate = np.log(2) / trial.median
    truth, true_area, row = np.exp(-rate * AT), -np.expm1(-rate * STUDY.horizon) / rate, {}
    for name, (survival, error, area, area_se) in zip(
        ("", "all_dropout_", "km_"), found.transpose(1, 2, 0), strict=True
    ):
        # The interval of `confidence_interval`, on the log(-log) scale.
        covers = abs(np.log(np.log(survival) / np.log(truth))) <= Z * error / (-survival * np.log(survival))
        row |= {f"{name}bias": survival.mean() - truth, f"{name}covers": covers.mean()}
        row[f"{name}rmst_covers"] = np.mean(abs(area - true_area) <= Z * area_se)
    return row


if __name__ == "__main__":
    levels, rows = pd.read_csv(Path(sys.argv[1]) / "results.csv"), []
    with jax.enable_x64(True):
        for index, scenario in enumerate(STUDY.scenarios()):
            own = levels[len(STUDY.tests) * index :][: len(STUDY.tests)]
            row = own.iloc[0]
            shares = {f"administrative{i}": row[f"censored{i}"] - row[f"dropouts{i}"] / row[f"n{i}"] for i in (1, 2)}
            tests = dict(zip(own.test, own.power, strict=True)) | {"undefined": own.undefined.max()}
            rows.append(scenario | shares | tests | measure(index, STUDY.design(scenario)))
    pd.DataFrame(rows).drop(columns=["target_events", "effect", "shape", "delay"]).round(4).to_csv(
        HERE / "results.csv", index=False
    )
    shutil.copy(Path(sys.argv[1]) / "study.json", HERE)
