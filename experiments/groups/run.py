"""Levels, family-wise error and power with several groups and strata, the coverage of bands, and crossing curves.

python -m experiments.groups.run groups|bands|power. Writes a CSV of that name beside this file.
"""

import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcg

HERE = Path(__file__).parent
SETTINGS = tomllib.loads((HERE / "settings.toml").read_text())
HORIZON, COUNT = SETTINGS["horizon"], SETTINGS["n_simulations"]


def per_group(scenario: dict, name: str) -> np.ndarray:
    return np.array(scenario.get(name, [1] * len(scenario["sizes"])), float)


def trials(seed: int, scenario: dict) -> Iterator[dict]:
    """The arguments of a test, for each replicate."""
    copula = getattr(jaxcg, scenario.get("family", "clayton").title())(tau=scenario["tau"])
    group = np.repeat(np.arange(len(scenario["sizes"])), scenario["sizes"])
    strata = np.arange(len(group)) % 2 * scenario.get("strata", False)
    with jax.enable_x64(True):
        x, y = -np.log(jaxcg.core.sample_copula(jax.random.key(seed), copula, COUNT * len(group))).reshape(2, COUNT, -1)
    death = (x / per_group(scenario, "hazards")[group] / (1 + strata)) ** (1 / per_group(scenario, "shapes")[group])
    exits = [
        death,
        y / per_group(scenario, "dropout_rates")[group],
        np.random.default_rng(seed).uniform(0.5, 2.5, x.shape),
    ]
    for index, (time, kind) in enumerate(zip(np.min(exits, axis=0), np.argmin(exits, axis=0), strict=True)):
        data = {"time": time, "event": kind == 0, "group": group, "dropout": kind == 1, "copula": copula}
        yield data | {"horizon": HORIZON, "key": seed * COUNT + index} | ({"strata": strata} if strata.any() else {})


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
        "l1": jaxcg.permutation_test(*outcome, data["copula"], data["key"], count, dropout=data["dropout"]),
        "logrank": jaxcg.logrank_test(*outcome),
    }
    return {name: own.pvalue <= 0.05 for name, own in results.items()}


PARTS = {"groups": groups, "bands": bands, "power": power}


def rates(name: str) -> Iterator[dict]:
    """Over the replicates in which every group is followed to the horizon."""
    for index, scenario in enumerate(SETTINGS[name]):
        rows = []
        for data in trials(1000 * SETTINGS["seed"] + 100 * list(PARTS).index(name) + index, scenario):
            cells = data["group"] * 2 + data.get("strata", 0)
            if min(data["time"][cells == cell].max() for cell in np.unique(cells)) >= HORIZON:
                rows.append(PARTS[name](data, scenario))
        shown = {key: " ".join(map(str, own)) if isinstance(own, list) else own for key, own in scenario.items()}
        yield (
            {"family": "clayton"}
            | shown
            | {"undefined": COUNT - len(rows)}
            | pd.DataFrame(rows).mean().round(4).to_dict()
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcg.FewEventsWarning)
    warnings.simplefilter("ignore", jaxcg.UnequalCensoringWarning)
    table = pd.DataFrame(rates(sys.argv[1]))
    table.to_csv(HERE / f"{sys.argv[1]}.csv", index=False)
    print(table.to_string(index=False))
