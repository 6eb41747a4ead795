"""Deciding a study's L1 tests on a CPU in float32, wherever no rounding could change the decision.

Up to four assumed copulas share each draw and each look-up. A test that this leaves open is run again in float64.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine.labelings import Drawn, Places, draw
from jaxcg.core.engine.stream import move_table
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.arithmetic import STREAMING, Plain
from jaxcg.core.numerics.hints import one_kernel, unfused
from jaxcg.core.numerics.loops import take

# L1 lies in [0, 1]. Where `is_screened` holds, its float32 value is off by less than a tenth of this.
MARGIN = 2e-4
MOST_ROWS = 4096
TOGETHER = 4  # copulas: their increments lie side by side
LANES = 64


class _Walked(NamedTuple):
    places: Array
    span: Array
    # These are flat, with a lane's copulas side by side.
    totals: tuple[Array, Array]
    curves: tuple[Array, Array]
    distance: Array


class _Bounds(NamedTuple):
    """For each copula."""

    observed: Array
    least: Array
    """The labelings that are sure to reach the observed value."""
    most: Array
    """Those that might, counting all that have not been drawn."""


def is_screened(sample: Sample, size: Array, copulas: Copula) -> Array:
    # Both groups last until the row `size`, so this bounds the time by which L1 divides.
    return (sample.time[size - 1] > 1e-25 * sample.time[-1]) & copulas._fits(sample.n, jnp.float32)


def rough_scorer(sample: Sample, size: Array, copulas: Copula) -> Callable[[Drawn], Array]:
    """A function from a block of labelings to their (lanes, copulas) L1."""
    sample = sample._replace(time=(sample.time / sample.time[-1]).astype(jnp.float32))
    a = Plain(STREAMING)
    widths = sample.widths
    count = len(copulas.theta)
    copulas = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), copulas)
    table = jax.vmap(lambda copula: move_table(sample, size, copula, a, False).increment, out_axes=1)(copulas)
    # The sign tells which group moves.
    table = jnp.where(jnp.arange(len(table))[:, None] < size, table, -table)
    inverse = jax.tree.map(lambda leaf: jnp.tile(leaf, LANES), copulas)._rough_inverse(a)

    def walk(labelings: Drawn) -> Array:
        @unfused
        def leave(row: Array, places: Array) -> tuple[Array, Array, Array]:
            left = labelings.after(row, Places(places), sample.n - row).own
            others = sample.n - row - places
            width = jnp.where((left > 0) & (left < sample.n - row - 1), widths[row], 0)
            return left, jnp.where(left < places, places, size + others) - 1, width

        def move(index: Array, totals: Any, curves: Any) -> Any:
            # Fused with the flattening, the look-up would work out an address for every number.
            signed = unfused(jnp.ravel)(unfused(lambda index: take(table, index))(index))
            totals = totals[0] + jnp.where(signed > 0, signed, 0), totals[1] - jnp.where(signed > 0, 0, signed)
            moved = inverse(jnp.where(signed > 0, totals[0], totals[1]))
            return totals, (jnp.where(signed > 0, moved, curves[0]), jnp.where(signed > 0, curves[1], moved))

        def step(row: Array, old: _Walked) -> _Walked:
            places, index, width = leave(row, old.places)
            totals, curves = lax.cond(sample.event[row], move, lambda _, *same: same, index, old.totals, old.curves)
            area = jnp.abs(curves[0] - curves[1]) * unfused(lambda width: jnp.repeat(width, count))(width)
            return _Walked(places, old.span + width, totals, curves, old.distance + area)

        zero = jnp.zeros(LANES * count, jnp.float32)
        start = _Walked(jnp.full(LANES, size), zero[:LANES] + sample.time[0], (zero, zero), (zero + 1, zero + 1), zero)
        end = lax.fori_loop(jnp.int32(0), sample.n - 1, step, start)
        return end.distance.reshape(LANES, count) / end.span[:, None]

    return one_kernel(walk)


def screen(
    words: Array, members: Array, sample: Sample, size: Array, copulas: Copula, n_permutations: Any, budget: Any
) -> Array:
    """For each copula, a count that is past `budget` just when the test's exceedances are; -1 if that is left open."""
    score = rough_scorer(sample, size, copulas)
    wanted = is_screened(sample, size, copulas) & (budget < n_permutations)

    def is_open(bounds: _Bounds) -> Array:
        return (bounds.least <= budget) & (bounds.most > budget)

    def add_block(state: tuple[Array, _Bounds]) -> tuple[Array, _Bounds]:
        (start, bounds) = state
        labelings = draw(words, state[0], LANES, members)
        values = score(labelings)
        counts = ((labelings.number > 0) & (labelings.number <= n_permutations))[:, None]
        observed = jnp.where(start == 0, values[0], bounds.observed)
        sides = values > observed + MARGIN, values < observed - MARGIN
        above, below = ((counts & side).sum(axis=0, dtype=jnp.int32) for side in sides)
        return start + LANES, _Bounds(observed, bounds.least + above, bounds.most - below)

    none = jnp.zeros(len(copulas.theta), jnp.int32)
    start = jnp.int32(0), _Bounds(none.astype(jnp.float32), none, none + jnp.int32(n_permutations))
    _, end = lax.while_loop(lambda own: (wanted & is_open(own[1])).any() & (own[0] <= n_permutations), add_block, start)
    return jnp.where(wanted & ~is_open(end), end.least, -1)
