"""How often does a tree's root split when no covariate matters? Writes noise.csv beside this file."""

from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

import jaxcg

N, THRESHOLDS = 100, (0.01, 0.05)
GRID = {"criterion": ["cge", "logrank"], "adjust": ["none", "max_t"]}


def generate(key: Array) -> dict[str, Array]:
    """Three continuous and two binary covariates."""
    outcome_key, x_key = jax.random.split(key)
    time, event, _ = jaxcg.core.sample_design(outcome_key, 0, jaxcg.Clayton(tau=0.5), n1=N, n=N, censoring=[0.5, 0.5])
    x = jax.random.normal(x_key, (N, 5))
    return {"x": jnp.column_stack([x[:, :3], x[:, 3:] > 0]), "y": {"time": time, "event": event}}


def root(key: Array, data: dict, criterion: str, adjust: str) -> dict[str, float]:
    """A root that does not split counts as p = 1."""
    settings = {"tau": 0.5, "p_threshold": max(THRESHOLDS), "max_depth": 1, "random_state": key}
    tree = jaxcg.SurvivalTree(criterion, adjust=None if adjust == "none" else adjust, **settings)
    tree.fit(data["x"], pd.DataFrame(data["y"]), dropout="all")
    return {"pvalue": tree.to_frame().pvalue[0] if tree.n_leaves_ > 1 else 1.0}


if __name__ == "__main__":
    rows = jaxcg.simulate(generate, GRID, {"tree": jaxcg.untraced(root)}, key=0, n_simulations=1000)
    table = pd.concat(jaxcg.performance(rows, level=1 - p).assign(p_threshold=p) for p in THRESHOLDS)
    table = table[[*GRID, "p_threshold", "power", "power_mcse"]].rename(columns={"power": "splits", "power_mcse": "se"})
    table.round(4).to_csv(Path(__file__).with_name("noise.csv"), index=False)
