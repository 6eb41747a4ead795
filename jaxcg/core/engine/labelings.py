"""Labelings: which subjects form the tracked group. A block holds many, one to a lane.

Random labelings are drawn without a sort: each subject in turn joins with probability
(places left) / (subjects left). The draw for subject i of labeling b is an integer hash of (key, b, i), so
it depends on no schedule, block size, padding or dtype.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxcg.core.estimator.sample import OptionalArray, Sample
from jaxcg.core.numerics.hashing import mix, offset_and_stride


class Places(NamedTuple):
    """How many of the subjects still to come belong to a group, in each lane."""

    tracked: Array
    """To the tracked group."""
    ahead: OptionalArray = None
    """With several groups, to those that draw before it."""


class Drawn(NamedTuple):
    """Numbered labelings. Number 0 is the observed one and the others are random."""

    number: Int[Array, " lanes"]
    offset: UInt32[Array, " lanes"]
    stride: UInt32[Array, " lanes"]
    observed: Bool[Array, " rows"]
    ahead: OptionalArray = None
    """With several groups, the size of those that draw before the tracked one."""

    def word(self, row: Array) -> UInt32[Array, " lanes"]:
        return mix(self.offset + jnp.asarray(row, jnp.uint32) * self.stride)

    def after(self, row: Array, places: Places, remaining: Array) -> Places:
        """Once the subject in `row`, the first of the `remaining`, has taken its place."""
        rank = lax.mulhi(self.word(row), remaining.astype(jnp.uint32)).astype(jnp.int32)  # uniform below `remaining`
        forced = jnp.where(self.observed[row], -1, remaining)
        if places.ahead is None:
            return Places(places.tracked - (jnp.where(self.number == 0, forced, rank) < places.tracked))
        # The groups own consecutive ranks, so all of them are drawn by the same words.
        beyond = jnp.where(self.number == 0, forced, jnp.where(rank < places.ahead, remaining, rank - places.ahead))
        return Places(places.tracked - (beyond < places.tracked), places.ahead - (rank < places.ahead))


def draw(words: Array, start: Array | int, lanes: int, observed: Array) -> Drawn:
    """Labelings `start`, `start + 1`, ...: each a SplitMix-style stream with its own offset and odd stride."""
    number = jnp.asarray(start, jnp.int32) + jnp.arange(lanes, dtype=jnp.int32)
    return Drawn(number, *offset_and_stride(words, number), observed)


class Listed(NamedTuple):
    """Labelings given in full: the subjects whose code is at most the cut."""

    codes: Int[Array, "rows lanes"]
    cut: Int[Array, "#lanes"]

    def after(self, row: Array, places: Places, remaining: Array) -> Places:
        return Places(places.tracked - (self.codes[row] <= self.cut))


Labelings = Drawn | Listed


def all_places(labelings: Labelings, size: Array) -> Places:
    lanes = labelings.codes.shape[-1] if isinstance(labelings, Listed) else len(labelings.number)
    return jax.tree.map(
        lambda count: jnp.full(lanes, count, jnp.int32), Places(size, getattr(labelings, "ahead", None))
    )


def as_matrix(labelings: Labelings, sample: Sample, size: Array) -> Bool[Array, "lanes rows"]:
    """The labelings written out, False in the padding."""
    if isinstance(labelings, Listed):
        return (labelings.codes <= labelings.cut).T & (sample.remaining > 0)

    def step(places: Places, row: Array) -> tuple[Places, Array]:
        left = labelings.after(row, places, sample.remaining[row])
        return left, left.tracked < places.tracked

    return lax.scan(step, all_places(labelings, size), jnp.arange(len(sample.time)), unroll=4)[1].T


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
