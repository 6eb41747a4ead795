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

from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.hashing import mix, offset_and_stride


class Places(NamedTuple):
    """How many places are still open in a group. That is the number of its members among the subjects still to come."""

    tracked: Int[Array, " lanes"]
    """The open places of the tracked group."""
    ahead: Int[Array, " lanes"] | None = None
    """The open places of the groups that draw before it, if there are more than two groups."""


class Drawn(NamedTuple):
    """A block of numbered labelings. Number 0 is the observed one, and the others are random."""

    number: Int[Array, " lanes"]
    offset: UInt32[Array, " lanes"]
    """The start of the labeling's stream of random words."""
    stride: UInt32[Array, " lanes"]
    """The step of that stream."""
    observed: Bool[Array, " rows"]
    """The members of the tracked group in the observed labeling."""
    ahead: Int[Array, ""] | None = None
    """The total size of the groups that draw before the tracked one, if there are more than two groups."""

    def word(self, row: Int[Array, ""]) -> UInt32[Array, " lanes"]:
        """Each labeling's random word for the subject in `row`."""
        return mix(self.offset + jnp.asarray(row, jnp.uint32) * self.stride)

    def after(self, row: Int[Array, ""], places: Places, remaining: Int[Array, ""]) -> Places:
        """The open places once the subject in `row`, who is the first of the `remaining`, has taken one."""
        # The subject gets a rank that is uniform below `remaining`, and joins if that is below the open places.
        rank = lax.mulhi(self.word(row), remaining.astype(jnp.uint32)).astype(jnp.int32)
        # In the observed labeling, a member gets a rank that always joins, and anyone else one that never does.
        observed_rank = jnp.where(self.observed[row], -1, remaining)
        if places.ahead is None:
            joins = jnp.where(self.number == 0, observed_rank, rank) < places.tracked
            return Places(places.tracked - joins)
        # Several groups own consecutive runs of ranks, so that the same words draw all of them.
        joins_earlier_group = rank < places.ahead
        own_rank = jnp.where(joins_earlier_group, remaining, rank - places.ahead)
        joins = jnp.where(self.number == 0, observed_rank, own_rank) < places.tracked
        return Places(places.tracked - joins, places.ahead - joins_earlier_group)


def draw(key_words: UInt32[Array, "4"], start: Array | int, lanes: int, observed: Bool[Array, " rows"]) -> Drawn:
    """The block of so many labelings from number `start` on. Nothing is drawn until a walk asks for a subject."""
    number = jnp.asarray(start, jnp.int32) + jnp.arange(lanes, dtype=jnp.int32)
    return Drawn(number, *offset_and_stride(key_words, number), observed)


class Listed(NamedTuple):
    """A block of labelings that are given in full. The members are the subjects whose code is at most the cut."""

    codes: Int[Array, "rows lanes"]
    cut: Int[Array, "#lanes"]

    def after(self, row: Int[Array, ""], places: Places, remaining: Int[Array, ""]) -> Places:
        """The open places once the subject in `row` has taken one."""
        return Places(places.tracked - (self.codes[row] <= self.cut))


Labelings = Drawn | Listed


def all_places(labelings: Labelings, size: Int[Array, " *lanes"]) -> Places:
    """The open places before the first subject, for a tracked group of this size."""
    if isinstance(labelings, Listed):
        return Places(jnp.full(labelings.codes.shape[-1], size, jnp.int32))
    lanes = len(labelings.number)
    return jax.tree.map(lambda count: jnp.full(lanes, count, jnp.int32), Places(size, labelings.ahead))


def as_matrix(labelings: Labelings, sample: Sample, size: Array) -> Bool[Array, "lanes rows"]:
    """The labelings written out as a matrix of members, which is False in the padding."""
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
    """Choose the smaller group to track, so that the random labelings stay the same when the two labels are swapped."""
    second = sample.group.sum(dtype=jnp.int32)
    is_second = 2 * second < sample.n
    return Tracked(
        (sample.group == is_second) & (sample.remaining > 0), jnp.minimum(second, sample.n - second), is_second
    )
