"""The L1 distance between two copula-graphic curves, and its permutation test."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float, PRNGKeyArray, Shaped

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine.scoring import pvalue_and_error, score_all, score_observed
from jaxcg.core.engine.statistic import Needs, SignedScore
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.sample import Sample, nan_unless, sort_sample
from jaxcg.registry import Schedule


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class L1:
    """The mean of |S1 - S2| from 0 until either group ends. With `signed`, the mean of S1 - S2 too."""

    signed: bool = field(default=True, metadata={"static": True})

    @property
    def needs(self) -> Needs:
        return Needs(("span", "distance", "difference") if self.signed else ("span", "distance"), curves=True)

    def rows(self, sample: Sample) -> Array:
        return sample.n - 1

    def weights(self, sample: Sample) -> Array:
        return sample.widths

    def terms(self, first: Group, second: Group, weights: Array) -> dict[str, Array]:
        width = jnp.where((first.at_risk > first.leaves) & (second.at_risk > second.leaves), weights, 0)
        area = (first.survival - second.survival) * width
        return {"span": width, "distance": jnp.abs(area), "difference": area}

    def finish(self, sums: dict[str, Array], sample: Sample) -> SignedScore:
        end = sample.time[0] + sums["span"]
        end = jnp.where(end > 0, end, 1)
        return SignedScore(sums["distance"] / end, sums["difference"] / end if self.signed else None)

    def conclude(self, score: SignedScore) -> SignedScore:
        return score


class L1Distance(NamedTuple):
    """The distance between two groups' curves."""

    statistic: Float[Array, ""]
    """L1."""
    signed_statistic: Float[Array, ""]
    """L1 without the absolute value: positive when group 0 lives longer."""


class PermutationTest(NamedTuple):
    """The L1 permutation test."""

    statistic: Float[Array, ""]
    """L1."""
    signed_statistic: Float[Array, ""]
    """L1 without the absolute value: positive when group 0 lives longer."""
    pvalue: Float[Array, ""]
    """(1 + permuted statistics that reach L1) / (1 + permutations)."""
    pvalue_se: Float[Array, ""]
    """The Monte Carlo standard error of the p-value."""
    null_mean: Float[Array, ""]
    """The mean of the permuted statistics."""
    null_sd: Float[Array, ""]
    """Their standard deviation."""
    null_statistics: Float[Array, " permutations"]
    """The permuted statistics."""


@jax.jit
def l1_distance(
    time: Shaped[ArrayLike, " n"],
    event: Shaped[ArrayLike, " n"],
    group: Shaped[ArrayLike, " n"],
    copula: Copula,
    *,
    dropout: Shaped[ArrayLike, " n"] | None = None,
) -> L1Distance:
    """L1 and its signed form for groups coded 0 and 1, in any row order.

    Examples
    --------
    >>> from jaxcg.core import Independence
    >>> time, event, group = jnp.array([[1, 2, 3, 4], [1, 1, 1, 1], [0, 1, 0, 1]])
    >>> round(float(l1_distance(time, event, group, Independence()).signed_statistic), 4)
    -0.1667
    """
    sample = sort_sample(time, event, group, dropout=dropout)
    return nan_unless(sample.follow_up() >= 0, L1Distance(*score_observed(L1(), sample, copula)))


@partial(jax.jit, static_argnames=("n_permutations", "n_strata", "schedule"))
def permutation_test(
    key: PRNGKeyArray,
    time: Shaped[ArrayLike, " n"],
    event: Shaped[ArrayLike, " n"],
    group: Shaped[ArrayLike, " n"],
    copula: Copula,
    n_permutations: int = 1000,
    *,
    dropout: Shaped[ArrayLike, " n"] | None = None,
    strata: Shaped[ArrayLike, " n"] | None = None,
    n_strata: int | None = None,
    schedule: Schedule = "auto",
) -> PermutationTest:
    """The L1 permutation test for groups coded 0 and 1, in any row order and in the dtype of `time`.

    Values are not checked and labelings are always random; `jaxcg.permutation_test` checks and can enumerate.
    `strata` are coded from 0 to `n_strata` - 1. That, `n_permutations` and `schedule` are static.

    Examples
    --------
    >>> from jaxcg.core import Clayton
    >>> time = jnp.arange(1.0, 41.0)
    >>> test = lambda tau: permutation_test(jax.random.key(0), time, time > 0, time > 20, Clayton(tau=tau), 99)
    >>> [round(p, 2) for p in jax.vmap(test)(jnp.array([0.0, 0.5])).pvalue.tolist()]
    [0.01, 0.01]
    """
    subjects = partial(sort_sample, time, event, group, dropout=dropout)
    scores, follow_up = score_all(key, L1(), subjects, copula, n_permutations, schedule, strata, n_strata)
    observed = scores.value[0]
    null = scores.value[1:]
    result = PermutationTest(
        observed, scores.signed[0], *pvalue_and_error(observed, null), null.mean(), null.std(), null
    )
    return nan_unless(follow_up >= 0, result)
