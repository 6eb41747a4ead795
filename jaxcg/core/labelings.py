"""Labelings: which subjects form the tracked group. A block holds many, one to a lane.

Random labelings are drawn without a sort: each subject in turn joins with probability
(places left) / (subjects left). The draw for subject i of labeling b is an integer hash of (key, b, i), so
it depends on no schedule, block size, padding or dtype.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxcg.core.sample import Sample


def key_words(key: Array) -> UInt32[Array, " 4"]:
    """The 128 bits that stand for a key in every random labeling."""
    with jax.threefry_partitionable(True):  # JAX's default; the other setting gives other bits
        return jax.random.bits(key, (4,), jnp.uint32)


def _mix(x: Array) -> Array:
    """A bijection of 32-bit words with low avalanche bias (constants from the public-domain Hash Prospector)."""
    x = (x ^ (x >> 16)) * np.uint32(0x21F0AAAD)
    x = (x ^ (x >> 15)) * np.uint32(0x735A2D97)
    return x ^ (x >> 15)


class Drawn(NamedTuple):
    """Numbered labelings. Number 0 is the observed one and the others are random."""

    number: Int[Array, " lanes"]
    offset: UInt32[Array, " lanes"]
    stride: UInt32[Array, " lanes"]
    observed: Bool[Array, " rows"]

    def joins(self, row: Array, places: Array, remaining: Array) -> Bool[Array, " lanes"]:
        """Whether the subject in `row` joins, with `places` left for the `remaining` subjects."""
        word = _mix(self.offset + jnp.asarray(row, jnp.uint32) * self.stride)
        rank = lax.mulhi(word, remaining.astype(jnp.uint32)).astype(jnp.int32)  # uniform below `remaining`
        forced = jnp.where(self.observed[row], -1, remaining)
        return jnp.where(self.number == 0, forced, rank) < places


def draw(words: Array, start: Array | int, lanes: int, observed: Array) -> Drawn:
    """Labelings `start`, `start + 1`, ...: each a SplitMix-style stream with its own offset and odd stride."""
    number = jnp.asarray(start, jnp.int32) + jnp.arange(lanes, dtype=jnp.int32)
    offset, stride = (_mix(_mix(number.astype(jnp.uint32) + words[i]) ^ words[i + 1]) for i in (0, 2))
    return Drawn(number, offset, stride | 1, observed)


class Listed(NamedTuple):
    """Labelings given in full: the subjects whose code is at most the cut."""

    codes: Int[Array, "rows lanes"]
    cut: Int[Array, "#lanes"]

    def joins(self, row: Array, places: Array, remaining: Array) -> Bool[Array, " lanes"]:
        return self.codes[row] <= self.cut


Labelings = Drawn | Listed


def lane_count(labelings: Labelings) -> int:
    return labelings[0].shape[-1]


def as_matrix(labelings: Labelings, sample: Sample, size: Array) -> Bool[Array, "lanes rows"]:
    """The labelings written out, False in the padding."""
    if isinstance(labelings, Listed):
        return (labelings.codes <= labelings.cut).T & (sample.remaining > 0)

    def step(places: Array, at: tuple[Array, Array]) -> tuple[Array, Array]:
        joins = labelings.joins(at[0], places, at[1])
        return places - joins, joins

    places = jnp.full(lane_count(labelings), size, jnp.int32)
    return lax.scan(step, places, (jnp.arange(len(sample.time)), sample.remaining), unroll=4)[1].T


class Tracked(NamedTuple):
    """The group whose members a labeling draws."""

    members: Bool[Array, " rows"]
    size: Int[Array, ""]
    is_second: Bool[Array, ""]


def smaller_group(sample: Sample) -> Tracked:
    """Tracking the smaller group makes the random labelings the same when the two labels are swapped."""
    second = sample.group.sum(dtype=jnp.int32)
    is_second = 2 * second < sample.n
    return Tracked(
        (sample.group == is_second) & (sample.remaining > 0), jnp.minimum(second, sample.n - second), is_second
    )
