"""The logrank test, with the hypergeometric variance at ties."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, Shaped

from jaxcg.core.copulas import Independence
from jaxcg.core.sample import Sample, sort_sample
from jaxcg.core.scoring import score_observed
from jaxcg.core.statistic import Group, Needs, SignedScore


class Logrank(NamedTuple):
    """The chi-square statistic, with its signed root."""

    @property
    def needs(self) -> Needs:
        return Needs(("spared", "variance"))

    def rows(self, sample: Sample) -> Array:
        return sample.n

    def weights(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Each row's event, and at the first row of each time its hazard and variance factor."""
        event, at_risk = sample.event.astype(sample.time.dtype), jnp.maximum(sample.remaining, 1)
        rows = jnp.arange(len(event), dtype=jnp.int32)
        opens = jnp.diff(sample.time, prepend=-jnp.inf) > 0
        # Events come first at a tie, so they run until the next censoring or the next time.
        breaks = jnp.append(jnp.where(opens | ~sample.event, rows, len(rows))[1:], len(rows))
        deaths = jnp.where(opens & sample.event, lax.cummin(breaks, reverse=True) - rows, 0).astype(event.dtype)
        hazard = deaths / at_risk
        return event, hazard, hazard * (1 - hazard) / jnp.maximum(at_risk - 1, 1)

    def terms(self, first: Group, second: Group, weights: Any) -> dict[str, Array]:
        event, hazard, spread = weights
        return {
            "spared": hazard * first.at_risk - event * first.leaves,
            "variance": spread * first.at_risk * second.at_risk,
        }

    def finish(self, sums: dict[str, Array], sample: Sample) -> SignedScore:
        z = jnp.where(sums["variance"] > 0, sums["spared"] * lax.rsqrt(sums["variance"]), 0)
        return SignedScore(z**2, z)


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
