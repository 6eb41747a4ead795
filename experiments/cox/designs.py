"""Simulated trials with dependent drop-out. In each, a Clayton copula joins the event and the drop-out."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcg import core

COEF = 0.5
"""The arm's log hazard ratio in `proportional`. In the other designs it is 0."""

_MEDIAN = 12
_FOLLOW_UP = 24


def _observed(x: Array, event_time: Array, dropout_time: Array, end: Array | float) -> dict[str, Array]:
    time = jnp.minimum(jnp.minimum(event_time, dropout_time), end)
    return {"x": x, "time": time, "event": time == event_time, "dropout": time == dropout_time}


def proportional(key: Array, n: int, tau: Array) -> dict[str, Array]:
    """Two arms and a normal covariate, with both models right. The second arm has more events and fewer drop-outs."""
    covariate_key, copula_key, end_key = jax.random.split(key, 3)
    arm = jnp.arange(n) % 2
    covariate = jax.random.normal(covariate_key, (n,))
    u, v = core.sample_copula(copula_key, core.Clayton(tau=tau), n)
    event_time = -jnp.log(u) / jnp.exp(COEF * (arm + covariate))
    dropout_time = -jnp.log(v) / jnp.exp(-COEF * arm)
    end = jax.random.uniform(end_key, (n,), minval=1, maxval=3)
    return _observed(jnp.column_stack([arm, covariate]), event_time, dropout_time, end)


def timing(key: Array, n: int, tau: Array) -> dict[str, Array]:
    """Two arms with equal survival. The second drops out only in the first 3 months, and the first only after 6."""
    arm = jnp.arange(n) % 2
    u, v = core.sample_copula(key, core.Clayton(tau=tau), n)
    hazard = -jnp.log(v)
    early = jnp.where(hazard < 0.3, hazard / 0.1, jnp.inf)
    late = 6 + hazard / 0.06
    return _observed(arm[:, None], -jnp.log2(u) * _MEDIAN, jnp.where(arm == 1, early, late), _FOLLOW_UP)


def coarse(key: Array, n: int, tau: Array, unit: Array) -> dict[str, Array]:
    """Two arms with equal survival and drop-out rates of 0.01 and 0.04, whose times are rounded up to whole units."""
    arm = jnp.arange(n) % 2
    u, v = core.sample_copula(key, core.Clayton(tau=tau), n)
    dropout_time = -jnp.log(v) / jnp.where(arm == 1, 0.04, 0.01)
    data = _observed(arm[:, None], -jnp.log2(u) * _MEDIAN, dropout_time, _FOLLOW_UP)
    return data | {"time": jnp.ceil(data["time"] / unit)}
