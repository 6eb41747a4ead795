"""The design of the paper's tree study: two correlated blocks of informative covariates, and noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxcg.core.copulas.base import Copula
from jaxcg.core.sampling.designs import sample_outcome


class TreeData(NamedTuple):
    """One simulated data set."""

    covariates: Float[Array, "n p"]
    """A block that raises the hazard, a block that lowers it, then noise."""
    time: Float[Array, " n"]
    """The event time or the censoring time, whichever came first."""
    event: Bool[Array, " n"]
    """Whether the event came first."""
    dropout: Bool[Array, " n"] | None = None
    """Whether the dependent censoring came first. It is None without administrative censoring."""


def sample_tree_design(
    key: PRNGKeyArray,
    copula: Copula,
    *,
    n: int,
    n_covariates: int,
    block_size: int,
    effect: ArrayLike,
    correlation: ArrayLike,
    censoring: ArrayLike,
    administrative: ArrayLike | None = None,
) -> TreeData:
    """Draw one data set. The three sizes are static under ``jit``.

    Every covariate starts with mean 0 and variance 1; within an informative block each pair has the given
    correlation. The first half of each block is then made binary at its median, and the rest is rounded to one decimal.
    """
    column_key, shared_key, outcome_key = jax.random.split(key, 3)
    block = jnp.minimum(jnp.arange(n_covariates) // block_size, 2)
    specific = _standard_uniform(column_key, (n, n_covariates))
    shared = _standard_uniform(shared_key, (n, 3))
    rho = jnp.where(block < 2, correlation, 0.0)
    z = jnp.sqrt(1 - rho) * specific + jnp.sqrt(rho) * shared[:, block]

    width = jnp.where(block < 2, block_size, n_covariates - 2 * block_size)
    binary = jnp.arange(n_covariates) - block * block_size < width // 2
    z = jnp.where(binary, z >= jnp.median(z, axis=0), jnp.round(z, 1))
    beta = effect * jnp.array([1.0, -1.0, 0.0])[block]
    time, event = sample_outcome(outcome_key, copula, jnp.matmul(z, beta, precision="highest"), censoring)
    if administrative is None:
        return TreeData(z, time, event)
    end = jax.random.exponential(jax.random.fold_in(shared_key, 1), (n,)) * (1 - administrative) / administrative
    return TreeData(z, jnp.minimum(time, end), event & (time <= end), ~event & (time <= end))


def _standard_uniform(key: PRNGKeyArray, shape: tuple[int, int]) -> Array:
    return jax.random.uniform(key, shape, minval=-(3**0.5), maxval=3**0.5)
