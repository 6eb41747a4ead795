"""The questions that a forest's splits ask, and the way from its roots to its leaves."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcg.core.numerics.hashing import mix
from jaxcg.core.numerics.loops import take

SUBSETS = 2**24  # A float32 holds the number of any of so many subsets exactly.


class ForestNodes(NamedTuple):
    """Nodes level by level, and tree after tree."""

    column: Int[Array, " nodes"]
    """The column that the node asks about, or -1 at a leaf."""
    cut: Float[Array, " nodes"]
    """The largest value that goes to the lower child.

    For a nominal column, it numbers a random subset of the levels.
    """
    missing_lower: Bool[Array, " nodes"]
    larger_lower: Bool[Array, " nodes"]
    """Whether the lower child is the larger one, which takes a level that no training subject had."""


def goes_lower(value: Array, cut: Array, missing_lower: Array, nominal: Array | None) -> Array:
    """Which values a split sends to its lower child. `nominal` is None if no column is.

    Saved forests rely on the hash that says which levels a subset holds.
    """
    lower = value <= cut
    if nominal is not None:
        subset, level = (x.astype(jnp.int32).astype(jnp.uint32) for x in (cut, value))
        lower = jnp.where(nominal, mix(mix(subset) + level * np.uint32(0x9E3779B9)) >> 31 == 0, lower)
    return jnp.where(jnp.isnan(value), missing_lower, lower)


def find_leaves(
    nodes: ForestNodes,
    child: Int[Array, " nodes"],
    nominal: Bool[Array, " columns"] | None,
    values: Float[Array, "subjects columns"],
    subject: Int[Array, " pairs"],
    root: Int[Array, " pairs"],
) -> Int[Array, " pairs"]:
    """The leaf that each subject reaches from its root.

    `child` is each split's lower child, and the upper one is the next node. `nominal` flags columns, or is None.
    An infinite value stands for an unknown level.
    """

    def descend(node: Array) -> Array:
        at = ForestNodes(*(take(field, node) for field in nodes))
        column = jnp.maximum(at.column, 0)
        value = take(values.ravel(), subject * values.shape[1] + column)
        lower = goes_lower(value, at.cut, at.missing_lower, None if nominal is None else take(nominal, column))
        lower = jnp.where(jnp.isinf(value), at.larger_lower, lower)
        return jnp.where(at.column < 0, node, take(child, node) + ~lower)

    return lax.while_loop(lambda node: take(nodes.column, node).max() >= 0, descend, root)
