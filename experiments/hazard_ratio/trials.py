"""The simulated trials of both studies of the hazard ratio. Times are in months."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxcg import core

FOLLOW_UP = 12, 30  # each subject's follow-up ends at a uniform time between these


class Subjects(NamedTuple):
    time: Float[Array, " rows"]
    event: Bool[Array, " rows"]
    group: Bool[Array, " rows"]
    dropout: Bool[Array, " rows"]
    stratum: Int[Array, " rows"]
    """-1 in the rows that only pad the trial. They are all in the second arm, so they add nothing to a hazard ratio."""


def generate(
    key: PRNGKeyArray,
    rows: int,
    n1: Array,
    n2: Array,
    strata: Array,
    median: Array,
    effect: Array,
    copula1: core.Copula,
    copula2: core.Copula,
    rate1: Array,
    rate2: Array,
    timing: Array,
) -> Subjects:
    """Exponential survival, whose log hazard differs by 1 between the first stratum and the last.

    Drop-out has each arm's constant rate. With `timing`, the second arm's patients leave early, at 2.5 times its rate
    for three months, and the first arm's late, at 1.5 times its rate from month 6 on.
    """
    first_key, second_key, end_key = jax.random.split(key, 3)
    row = jnp.arange(rows)
    group = row >= n1
    stratum = (jnp.where(group, row - n1, row) % strata).astype(int)
    pairs = [jnp.array(core.sample_copula(*pair, rows)) for pair in ((first_key, copula1), (second_key, copula2))]
    event_hazard, dropout_hazard = -jnp.log(jnp.where(group, pairs[1], pairs[0]))

    prognosis = (stratum - (strata - 1) / 2) / jnp.maximum(strata - 1, 1)
    event_time = event_hazard * median / math.log(2) / jnp.exp(effect * group + prognosis)
    early = dropout_hazard / (2.5 * rate2)
    late = 6 + dropout_hazard / (1.5 * rate1)
    timed = jnp.where(group, jnp.where(early < 3, early, jnp.inf), late)
    dropout_time = jnp.where(timing, timed, dropout_hazard / jnp.where(group, rate2, rate1))
    end = jax.random.uniform(end_key, (rows,), minval=FOLLOW_UP[0], maxval=FOLLOW_UP[1])
    time = jnp.minimum(jnp.minimum(event_time, dropout_time), end)
    return Subjects(time, time == event_time, group, time == dropout_time, jnp.where(row < n1 + n2, stratum, -1))
