"""The level and power of four tests where curves are equal, proportional or crossing.

python -m experiments.groups.run writes power.csv beside this file.
"""

import tomllib
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxcg
from jaxcg.core.copulas.families import make_copula

HERE = Path(__file__).parent
SETTINGS = tomllib.loads((HERE / "settings.toml").read_text())
HORIZON, COUNT = SETTINGS["horizon"], SETTINGS["n_simulations"]


def per_group(scenario: dict, name: str) -> np.ndarray:
    return np.array(scenario.get(name, [1] * len(scenario["sizes"])), float)


def copula_of(scenario: dict) -> jaxcg.core.Copula:
    return make_copula(scenario.get("family", "clayton"), scenario["tau"])


def generate(key: jax.Array, index: int) -> dict:
    """The columns that a test takes."""
    scenario, (pair_key, end_key) = SETTINGS["power"][index], jax.random.split(key)
    group = np.repeat(np.arange(len(scenario["sizes"])), scenario["sizes"])
    x, y = -jnp.log(jnp.stack(jaxcg.core.sample_copula(pair_key, copula_of(scenario), len(group))))
    death = (x / per_group(scenario, "hazards")[group]) ** (1 / per_group(scenario, "shapes")[group])
    dropout = y / per_group(scenario, "dropout_rates")[group]
    time = jnp.minimum(jnp.minimum(death, dropout), jax.random.uniform(end_key, x.shape, minval=0.5, maxval=2.5))
    return {"time": time, "event": time == death, "group": group, "dropout": time == dropout}


def power(data: dict) -> dict:
    count, outcome = SETTINGS["n_permutations"], (data["time"], data["event"], data["group"])
    results = {
        "bootstrap": jaxcg.bootstrap_test(**data, n_resamples=count),
        "rmst": jaxcg.rmst_test(**data, n_permutations=count),
        "l1": jaxcg.permutation_test(
            *outcome, data["copula"], data["key"], count, dropout=data["dropout"], assume_equal_censoring=True
        ),
        "logrank": jaxcg.logrank_test(*outcome),
    }
    return {name: own.pvalue <= 0.05 for name, own in results.items()}


def analyse(key: jax.Array, data: dict, index: int) -> dict:
    """A replicate in which a group is not followed to the horizon raises, and `simulate` counts it."""
    return power(data | {"copula": copula_of(SETTINGS["power"][index]), "horizon": HORIZON, "key": key})


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcg.FewEventsWarning)
    grid = {"index": range(len(SETTINGS["power"]))}
    rows = jaxcg.simulate(generate, grid, {"power": jaxcg.untraced(analyse)}, key=SETTINGS["seed"], n_simulations=COUNT)
    found = rows.drop(columns=["replicate", "method"]).groupby("index")
    table = pd.DataFrame({"family": "clayton"} | scenario for scenario in SETTINGS["power"])
    table = table.map(lambda value: " ".join(map(str, value)) if isinstance(value, list) else value)
    table = table.assign(undefined=found["error"].count()).join(found.mean(numeric_only=True).round(4))
    table.to_csv(HERE / "power.csv", index=False)
