"""Levels, family-wise error and power with several groups and strata, the coverage of bands, and crossing curves.

python -m experiments.groups.run groups|bands|power. Writes a CSV of that name beside this file.
"""

import sys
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


def generate(key: jax.Array, part: str, index: int) -> dict:
    """The columns that a test takes."""
    scenario, (pair_key, end_key) = SETTINGS[part][index], jax.random.split(key)
    group = np.repeat(np.arange(len(scenario["sizes"])), scenario["sizes"])
    strata = np.arange(len(group)) % 2 * scenario.get("strata", False)
    x, y = -jnp.log(jnp.stack(jaxcg.core.sample_copula(pair_key, copula_of(scenario), len(group))))
    death = (x / per_group(scenario, "hazards")[group] / (1 + strata)) ** (1 / per_group(scenario, "shapes")[group])
    dropout = y / per_group(scenario, "dropout_rates")[group]
    time = jnp.minimum(jnp.minimum(death, dropout), jax.random.uniform(end_key, x.shape, minval=0.5, maxval=2.5))
    data = {"time": time, "event": time == death, "group": group, "dropout": time == dropout}
    return data | ({"strata": strata} if strata.any() else {})


def groups(data: dict, scenario: dict) -> dict:
    """Which tests reject. The contrasts against the first group need no permutations."""
    pairs = jaxcg.compare_groups(**data, n_permutations=SETTINGS["n_permutations"])
    few = jaxcg.compare_groups(**data, reference=0, n_permutations=1) if len(scenario["sizes"]) > 2 else pairs
    logrank = jaxcg.logrank_test(data["time"], data["event"], data["group"], strata=data.get("strata"))
    pvalues = {"global": pairs.pvalue, "tukey": pairs.contrasts.pvalue.min(), "dunnett": few.contrasts.pvalue.min()}
    return {name: p <= 0.05 for name, p in (pvalues | {"logrank": logrank.pvalue}).items()}


def bands(data: dict, scenario: dict) -> dict:
    """Whether each band holds the truth at both ends of every step, and the ratio's interval its own."""

    def truth(time: np.ndarray) -> np.ndarray:
        return np.exp(-per_group(scenario, "hazards")[:, None] * time ** per_group(scenario, "shapes")[:, None])

    def covers(band: pd.DataFrame, weights: list[int]) -> bool:
        ends = (weights @ truth(own) for own in (band.time.to_numpy(), np.append(band.time[1:], HORIZON)))
        return all(((band.lower <= own) & (own <= band.upper)).all() for own in ends)

    second = data["group"] == 1
    curve = jaxcg.copula_graphic(
        data["time"][second], data["event"][second], data["copula"], dropout=data["dropout"][second]
    )
    lower, upper = jaxcg.rmst_test(**data, n_permutations=SETTINGS["n_permutations"]).ratio_interval
    return {
        "curve": covers(curve.confidence_band(HORIZON, data["key"]), [0, 1]),
        "difference": covers(jaxcg.bootstrap_test(**data).band, [1, -1]),
        "ratio": lower <= np.divide(*truth((np.arange(1000) + 0.5) / 1000 * HORIZON).mean(axis=1)) <= upper,
    }


def power(data: dict, scenario: dict) -> dict:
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


def analyse(key: jax.Array, data: dict, part: str, index: int) -> dict:
    """A replicate in which a group is not followed to the horizon raises, and `simulate` counts it."""
    scenario = SETTINGS[part][index]
    arguments = data | {"copula": copula_of(scenario), "horizon": HORIZON, "key": key}
    return {"groups": groups, "bands": bands, "power": power}[part](arguments, scenario)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcg.FewEventsWarning)
    part = sys.argv[1]
    grid = {"part": [part], "index": range(len(SETTINGS[part]))}
    rows = jaxcg.simulate(generate, grid, {part: jaxcg.untraced(analyse)}, key=SETTINGS["seed"], n_simulations=COUNT)
    found = rows.drop(columns=["part", "replicate", "method"]).groupby("index")
    table = pd.DataFrame({"family": "clayton"} | scenario for scenario in SETTINGS[part])
    table = table.map(lambda value: " ".join(map(str, value)) if isinstance(value, list) else value)
    table = table.assign(undefined=found["error"].count()).join(found.mean(numeric_only=True).round(4))
    table.to_csv(HERE / f"{part}.csv", index=False)
