"""Sums over rows whose terms depend on the later rows, written once for a CPU's loop and a GPU's cumulative sums."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

T = TypeVar("T")


class AllRows:
    """The view that shows a formula all rows at once, and follows its running values in logarithmic depth."""

    def read(self, columns: T) -> T:
        """Return the rows in view from a pytree of columns, which here is all of them."""
        return columns

    def carry(self, name: str, decay: Float[Array, "..."], add: Float[Array, "..."]) -> Float[Array, "..."]:
        """Return the named value v as it reaches each row.

        It is 0 at the last row, and each row passes decay * v + add to the row before it.
        """

        def join(later: tuple[Array, Array], earlier: tuple[Array, Array]) -> tuple[Array, Array]:
            return later[0] * earlier[0], later[1] * earlier[0] + earlier[1]

        _, passed_on = lax.associative_scan(join, (jnp.broadcast_to(decay, add.shape), add), reverse=True)
        return jnp.pad(passed_on[1:], (0, 1))


class OneRow:
    """The view that shows a formula one row of a loop. The methods mean what those of `AllRows` do.

    A column may have a second axis of lanes, which the loop then follows side by side.
    """

    def __init__(self, row: Int[Array, ""], arriving: dict[str, Array]) -> None:
        self.row = row.astype(jnp.uint32)  # JAX would test a signed index for a negative value at each read
        self.arriving = arriving
        self.passed_on: dict[str, Array] = {}

    def read(self, columns: T) -> T:
        return jax.tree.map(lambda column: lax.dynamic_index_in_dim(column, self.row, keepdims=False), columns)

    def carry(self, name: str, decay: Float[Array, "..."], add: Float[Array, "..."]) -> Float[Array, "..."]:
        value = self.arriving.get(name, jnp.zeros_like(add))
        self.passed_on[name] = decay * value + add
        return value


RowView = AllRows | OneRow


def sum_backward(terms: Callable[[RowView], Sequence[Array]], n: Int[Array, ""], parallel: bool) -> list[Array]:
    """Sum each of the `terms` over the first n rows. The terms of any further rows must be 0.

    Unless `parallel`, this is a loop from the last row to the first, which stores nothing and belongs in `one_kernel`.
    """
    if parallel:
        return [term.sum() for term in terms(AllRows())]

    @jax.jit
    def visit(row: Int[Array, ""], arriving: dict[str, Array]) -> tuple[list[Array], dict[str, Array]]:
        rows = OneRow(row, arriving)
        return list(terms(rows)), rows.passed_on

    def step(done: Int[Array, ""], state: tuple[list[Array], dict[str, Array]]) -> tuple[list[Array], dict[str, Array]]:
        sums, arriving = state
        added, passed_on = visit(n - 1 - done, arriving)
        return jax.tree.map(jnp.add, sums, added), passed_on

    # A trial visit tells which running values the formula names, and the shapes of all sums.
    start = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), jax.eval_shape(visit, n, {}))
    return lax.fori_loop(jnp.zeros_like(n), n, step, start)[0]
