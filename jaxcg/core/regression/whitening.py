"""Covariates without units or correlation, in which one tolerance suits all data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float


def inverse_root(matrix: Float[Array, "p p"], least_pivot: ArrayLike) -> tuple[Float[Array, "p p"], Bool[Array, " p"]]:
    """The triangular T for which T' `matrix` T is the identity, and the columns whose pivot is large enough.

    T is 0 in the others, which LAPACK's Cholesky factor cannot skip.
    """
    index = jnp.arange(len(matrix))

    def eliminate(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, root = state
        scale = jnp.where(rest[j, j] > least_pivot, lax.rsqrt(rest[j, j]), 0)
        row = jnp.where(index > j, rest[j] * scale, 0)
        column = root[:, j, None] * scale
        return rest - row[:, None] * row, jnp.where(index == j, column, root - column * row)

    _, root = lax.fori_loop(0, len(matrix), eliminate, (matrix, jnp.eye(len(matrix), dtype=matrix.dtype)))
    return root, jnp.diagonal(root) > 0


class Whitening(NamedTuple):
    """(x - center) / spread @ rotation has the identity as its covariance. The first axis is (event, drop-out)."""

    center: Float[Array, " p"]
    spread: Float[Array, " p"]
    """The standard deviation, or 1 for a constant."""
    rotation: Float[Array, "2 p p"]
    kept: Bool[Array, "2 p"]
    """False for a column that is unused, constant, or a combination of those before it."""


def whiten(
    x: Float[Array, "rows p"], present: Bool[Array, " rows"], used: Bool[Array, "2 p"]
) -> tuple[Float[Array, "rows p"], Whitening]:
    """The standardised columns, which are 0 in the padding, and the rotation for each model's `used` ones."""
    n = present.sum().astype(x.dtype)
    # Taking off a row makes a constant exactly 0, and dividing by the reach keeps squares in range.
    shifted = jnp.where(present[:, None], x - x[0], 0)
    reach = jnp.abs(shifted).max(axis=0)
    reach = jnp.where(reach > 0, reach, 1)
    mean = (shifted / reach).sum(axis=0) / n
    centered = jnp.where(present[:, None], shifted / reach - mean, 0)
    covariance = jnp.matmul(centered.T, centered, precision="highest") / n
    spread = jnp.sqrt(jnp.diagonal(covariance))
    spread = jnp.where(spread > 0, spread, 1)
    correlation = jnp.where(used[:, None] & used[:, :, None], covariance / spread / spread[:, None], 0)
    rotation, kept = jax.vmap(inverse_root, (0, None))(correlation, jnp.finfo(x.dtype).eps ** 0.75)
    return centered / spread, Whitening(x[0] + mean * reach, spread * reach, rotation, kept)
