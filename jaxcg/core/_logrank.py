"""The logrank test, with the hypergeometric variance at ties."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, Shaped

from jaxcg.core._copulas import Independence
from jaxcg.core._sample import Sample, sort_sample
from jaxcg.core._scoring import score_observed
from jaxcg.core._steps import Group, Plan, Running


class Logrank(NamedTuple):
    """The chi-square statistic. The detail is its signed root: positive when the first group lives longer."""

    @property
    def plan(self) -> Plan:
        return Plan(sums=2)

    def weights(self, sample: Sample) -> tuple[tuple[Array, Array, Array], Array]:
        """Each row's event, and at the first row of each time its hazard and variance factor."""
        event, at_risk = sample.event.astype(sample.time.dtype), jnp.maximum(sample.remaining, 1)
        rows = jnp.arange(len(event), dtype=jnp.int32)
        opens = jnp.diff(sample.time, prepend=-jnp.inf) > 0
        # Events come first at a tie, so they run until the next censoring or the next time.
        breaks = jnp.append(jnp.where(opens | ~sample.event, rows, len(rows))[1:], len(rows))
        deaths = jnp.where(opens & sample.event, lax.cummin(breaks, reverse=True) - rows, 0).astype(event.dtype)
        hazard = deaths / at_risk
        return (event, hazard, hazard * (1 - hazard) / jnp.maximum(at_risk - 1, 1)), sample.n

    def terms(self, first: Group, second: Group, weights: Any, running: Running) -> tuple[Array, ...]:
        event, hazard, spread = weights
        return hazard * first.at_risk - event * first.leaves, spread * first.at_risk * second.at_risk

    def finish(self, sums: tuple[Array, ...], sample: Sample) -> tuple[Array, ...]:
        spared, variance = sums
        z = jnp.where(variance > 0, spared * lax.rsqrt(variance), 0)
        return z**2, z


class LogrankTest(NamedTuple):
    """The logrank test."""

    statistic: Float[Array, ""]
    """Chi-square with one degree of freedom; 0 if no event happens while both groups are at risk."""
    signed_statistic: Float[Array, ""]
    """Its signed root: positive when group 0 lives longer."""
    pvalue: Float[Array, ""]
    """From the chi-square distribution."""


def sorted_logrank_test(sample: Sample) -> LogrankTest:
    chi_square, z = score_observed(Logrank(), sample, Independence())
    return LogrankTest(chi_square, z, lax.erfc(jnp.sqrt(chi_square / 2)))


@jax.jit
def logrank_test(
    time: Shaped[ArrayLike, " n"], event: Shaped[ArrayLike, " n"], group: Shaped[ArrayLike, " n"], n: Any = None
) -> LogrankTest:
    """The logrank test for groups coded 0 and 1, in any row order. With `n`, only the first n rows count.

    Examples
    --------
    >>> time, event, group = jnp.array([[1, 2, 3, 4], [1, 1, 1, 1], [0, 1, 0, 1]])
    >>> round(float(logrank_test(time, event, group).statistic), 4)
    0.6154
    """
    sample = sort_sample(time, event, group, n)
    return sample.nan_if_one_group(sorted_logrank_test(sample))
