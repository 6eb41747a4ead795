"""How often normal intervals find a difference where survival is equal and a group is small, and what is warned of.

python -m experiments.groups.small. Writes small.csv beside this file.
"""

from pathlib import Path

import jax
import jax.numpy as jnp

import jaxcg
from jaxcg import core
from jaxcg.inference.comparisons.few_events import are_too_small

COPULA = core.Clayton(tau=0.5)
GROUP = jnp.arange(900) // 400
GRID = {"smallest": [5.0, 10.0, 20.0, 30.0, 50.0, 100.0], "alone": [1.0, 0.0], "risk": [0.05, 0.15, 0.4, 0.8]}


def generate(key: jax.Array, smallest: float, alone: float, risk: float) -> core.TrialData:
    """The third group has the `smallest` size, `alone` beside two of 400, or like them. `risk` is by time 1."""
    trial = core.sample_trial(
        key, 0.0, COPULA, n1=0, n=900, median=jnp.log(0.5) / jnp.log1p(-risk), follow_up=2, dropout_rate=0.1
    )
    # A subject who is censored administratively at time 0 changes no curve, so one shape serves all sizes.
    enters = jnp.arange(900) % 400 < jnp.where((GROUP == 2) | (alone == 0), smallest, 400)
    return core.TrialData(trial.time * enters, trial.event & enters, GROUP, trial.dropout & enters)


def contrasts(data: core.TrialData) -> dict:
    """All pairs by `compare_groups`, and the last by the Wald test. An undefined p finds nothing."""
    found = core.compare_groups(jax.random.key(0), *data[:3], COPULA, 1.0, 3, 1, dropout=data.dropout)
    sizes, events = (
        jnp.bincount(GROUP, 1 * flags, length=3) for flags in (data.time > 0, data.event & (data.time < 1))
    )
    return {
        "followed": jnp.isfinite(found.rmst).all(),
        "tukey": (found.contrasts.pvalue <= 0.05).any(),
        "wald": abs(found.contrasts.statistic[-1]) >= 1.96,
        "warned": (are_too_small(sizes, events) | (events == 0)).any(),
    }


if __name__ == "__main__":
    rows = jaxcg.simulate(generate, GRID, {"contrasts": contrasts}, key=19, n_simulations=2000)
    rows = rows.query("followed == 1").eval("unwarned = tukey * (1 - warned)")  # any other horizon is refused
    table = rows.groupby(list(GRID), sort=False)[["tukey", "wald", "warned", "unwarned"]].mean()
    table = table.assign(n_simulations=rows.groupby(list(GRID)).size()).reset_index().round(4)
    table.to_csv(Path(__file__).with_name("small.csv"), index=False, float_format="%g")
    print(table.to_string(index=False))
