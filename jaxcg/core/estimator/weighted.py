"""The copula-graphic estimator of weighted subjects, for many samples at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcg.core.copulas.base import Copula, RiskSet
from jaxcg.core.numerics.arithmetic import NATIVE, STREAMING, Arithmetic
from jaxcg.core.numerics.schedule import resolve
from jaxcg.core.numerics.segments import row_before, running_total


class WeightedSamples(NamedTuple):
    """Samples that lie end to end, each in the order of a `Sample`. A row of padding is a sample of its own."""

    weight: Float[Array, " rows"]
    """Positive. Only the ratios within a sample matter."""
    event: Bool[Array, " rows"]
    dropout: Bool[Array, " rows"]
    first: Bool[Array, " rows"]
    """True in each sample's first row."""


def follow_weights(
    samples: WeightedSamples, later_weight: Array, copula: Copula, a: Arithmetic, parallel: bool
) -> Array:
    """The estimate after each row, given the weight that comes later in its sample."""
    weight, event, dropout, first = samples
    hazard_increment = a.real.log1p(weight / later_weight)
    hazard = row_before(running_total(jnp.where(event | dropout, hazard_increment, 0), first, parallel), first, 0)
    risk = RiskSet(
        1 + later_weight / weight, a.real.exp(-hazard), hazard, hazard_increment, jnp.zeros_like(hazard_increment)
    )
    total = running_total(jnp.where(event, copula._increment(a, risk), a.zero), first, parallel, a.add)
    return jnp.where(total == a.zero, 1, copula._inverse(a, total)[0])


def weighted_survival(
    samples: WeightedSamples, copula: Copula, weight_ratio: Float[Array, ""], schedule: str = "auto"
) -> Float[Array, " rows"]:
    """The generalised estimate after each row. No sample weighs more than `weight_ratio` times its lightest row.

    A row of weight w that leaves a risk set of weight W counts as one of W / w subjects.
    """
    parallel = resolve(schedule) != "stream"
    last = jnp.roll(samples.first, -1)
    later_weight = running_total(jnp.where(last, 0, jnp.roll(samples.weight, -1)), last, parallel, reverse=True)
    return copula._in_range(
        weight_ratio,
        later_weight.dtype,
        NATIVE if parallel else STREAMING,
        lambda copula, a: follow_weights(samples, later_weight, copula, a, parallel),
    )
