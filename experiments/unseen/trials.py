"""The simulated trials on which the allowance for the event that was not seen is checked. Times are in months."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcg import core

FOLLOW_UP = 12, 30  # each subject's follow-up ends at a uniform time between these


class Subjects(NamedTuple):
    time: Array
    event: Array
    group: Array
    dropout: Array
    stratum: Array


def generate(
    key: Array,
    copula: core.Copula,
    n1: int,
    n2: int,
    n3: int,
    strata: int,
    rate1: Array,
    rate2: Array,
    rate3: Array,
    median: Array,
    effect: Array,
) -> Subjects:
    """Exponential survival, with the log hazard ratio `effect` in the second arm. Each arm has its rate of drop-out."""
    pair_key, end_key = jax.random.split(key)
    group = np.repeat(np.arange(3), [n1, n2, n3])
    event_hazard, dropout_hazard = -jnp.log(jnp.array(core.sample_copula(pair_key, copula, len(group))))
    event_time = event_hazard * median / np.log(2) / jnp.exp(effect * (group == 1))
    dropout_time = dropout_hazard / jnp.array([rate1, rate2, rate3])[group]
    end = jax.random.uniform(end_key, group.shape, minval=FOLLOW_UP[0], maxval=FOLLOW_UP[1])
    time = jnp.minimum(jnp.minimum(event_time, dropout_time), end)
    return Subjects(time, time == event_time, jnp.array(group), time == dropout_time, jnp.arange(len(group)) % strata)
