"""Bias and coverage of an arm's log hazard ratio, under right and wrong taus. An assumed tau of 0 is Cox's own model.

python -m experiments.cox.run
"""

from pathlib import Path

import jax
import jax.numpy as jnp
from jax import Array

import jaxcg
from jaxcg import core

COEF = 0.5
GRID = {"n": [100, 300, 1000], "tau": [0.25, 0.5, 0.75], "assumed": [0.0, 0.25, 0.5, 0.75]}
N_SIMULATIONS = 1500


def generate(key: Array, n: int, tau: Array) -> dict[str, Array]:
    """Two arms and a normal covariate. The second arm has more events and fewer drop-outs."""
    covariate_key, copula_key, end_key = jax.random.split(key, 3)
    arm = jnp.arange(n) % 2
    covariate = jax.random.normal(covariate_key, (n,))
    u, v = core.sample_copula(copula_key, core.Clayton(tau=tau), n)
    event_time = -jnp.log(u) / jnp.exp(COEF * (arm + covariate))
    dropout_time = -jnp.log(v) / jnp.exp(-COEF * arm)
    time = jnp.minimum(jnp.minimum(event_time, dropout_time), jax.random.uniform(end_key, (n,), minval=1, maxval=3))
    x = jnp.column_stack([arm, covariate])
    return {"x": x, "time": time, "event": time == event_time, "dropout": time == dropout_time}


def cox(data: dict[str, Array], assumed: Array) -> dict[str, Array]:
    fit = core.cox(data["x"], data["time"], data["event"], core.Clayton(tau=assumed), data["dropout"])
    shares = {"events": data["event"].mean(), "dropouts": data["dropout"].mean()}
    return {"estimate": fit.coef[0], "standard_error": fit.standard_error[0], **shares}


if __name__ == "__main__":
    rows = jaxcg.simulate(generate, GRID, {"cox": cox}, key=0, n_simulations=N_SIMULATIONS)
    shares = rows.groupby(list(GRID), as_index=False)[["events", "dropouts"]].mean()
    table = jaxcg.performance(rows, truth=COEF).drop(columns="method").merge(shares)
    table.to_csv(Path(__file__).with_name("performance.csv"), index=False, float_format="%.4g")
