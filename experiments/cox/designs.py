"""Simulated trials with dependent drop-out. In each, a Clayton copula joins the event and the drop-out."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcg import core

COEF = 0.5
"""The first column's log hazard ratio in all designs but `timing` and `coarse`, where it is 0."""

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


def _shaped(key: Array, x: Array, tau: Array, shape: Array) -> dict[str, Array]:
    """Proportional hazards of the event in x, and Weibull drop-out whose scale is the follow-up."""
    u, v = core.sample_copula(key, core.Clayton(tau=tau), len(x))
    event_time = -jnp.log2(u) * _MEDIAN / jnp.exp(COEF * x)
    return _observed(x[:, None], event_time, _FOLLOW_UP * (-jnp.log(v)) ** (1 / shape), _FOLLOW_UP)


def weibull(key: Array, n: int, tau: Array, shape: Array) -> dict[str, Array]:
    """Two arms whose drop-out is Weibull, of this shape in the first and of its inverse in the second."""
    arm = jnp.arange(n) % 2
    return _shaped(key, arm, tau, jnp.where(arm == 1, 1 / shape, shape))


def graded(key: Array, n: int, tau: Array, shape: Array) -> dict[str, Array]:
    """A normal covariate, with each unit of which the shape of Weibull drop-out is divided by `shape`."""
    covariate_key, copula_key = jax.random.split(key)
    covariate = jax.random.normal(covariate_key, (n,))
    return _shaped(copula_key, covariate, tau, shape**-covariate)


def coarse(key: Array, n: int, tau: Array, unit: Array) -> dict[str, Array]:
    """Two arms with equal survival and drop-out rates of 0.01 and 0.04, whose times are rounded up to whole units."""
    arm = jnp.arange(n) % 2
    u, v = core.sample_copula(key, core.Clayton(tau=tau), n)
    dropout_time = -jnp.log(v) / jnp.where(arm == 1, 0.04, 0.01)
    data = _observed(arm[:, None], -jnp.log2(u) * _MEDIAN, dropout_time, _FOLLOW_UP)
    return data | {"time": jnp.ceil(data["time"] / unit)}


def rounded(key: Array, n: int, tau: Array, unit: Array) -> dict[str, Array]:
    """`proportional`, with its median survival stretched to about 12 and its times rounded up to whole units."""
    data = proportional(key, n, tau)
    return data | {"time": jnp.ceil(data["time"] * _MEDIAN * jnp.exp(COEF / 2) / jnp.log(2) / unit)}
