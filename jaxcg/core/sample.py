"""Subjects in the order that every formula walks them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int


class Sample(NamedTuple):
    """Subjects sorted by time, and then padding that lets many n share one compilation.

    At a tie the order is events, drop-outs, administrative censorings.
    """

    time: Float[Array, " rows"]
    """Padding repeats the last time."""
    event: Bool[Array, " rows"]
    """False in the padding."""
    group: Bool[Array, " rows"]
    """True for the second group, False in the padding."""
    n: Int[Array, ""]
    """The number of subjects."""
    dropout: Any = None
    """True for the censorings that depend on survival. None if all do, which is cheaper."""

    @property
    def remaining(self) -> Int[Array, " rows"]:
        """How many subjects there are from each row on: 0 in the padding."""
        return jnp.maximum(self.n - jnp.arange(len(self.time), dtype=jnp.int32), 0)

    @property
    def widths(self) -> Float[Array, " rows"]:
        """The time from each row to the next."""
        return jnp.diff(self.time, append=self.time[-1])

    def padded_to(self, multiple: int) -> "Sample":
        extra = 0, -len(self.time) % multiple
        flags = {
            name: jnp.pad(own, extra)
            for name in ("event", "group", "dropout")
            if (own := getattr(self, name)) is not None
        }
        return self._replace(time=jnp.pad(self.time, extra, "edge"), **flags)

    def nan_if_one_group(self, result: Any) -> Any:
        """`result`, or NaN throughout if a group is empty, as it is for groups coded 1 and 2."""
        both = self.group.any() & (self.group.sum() < self.n)
        return jax.tree.map(lambda value: jnp.where(both, value, jnp.nan), result)


def sort_sample(
    time: ArrayLike, event: ArrayLike, group: ArrayLike | None = None, n: Any = None, dropout: ArrayLike | None = None
) -> Sample:
    """Sort the first n rows (all by default). Times keep a float32 or float64 dtype."""
    time, event = jnp.asarray(time), jnp.asarray(event)
    group = jnp.zeros(time.shape, bool) if group is None else jnp.asarray(group)
    if time.ndim != 1 or not time.size or event.shape != time.shape or group.shape != time.shape:
        shapes = f"{time.shape}, {event.shape} and {group.shape}"
        raise ValueError(f"time, event and group must be non-empty vectors of one length, got shapes {shapes}")
    if dropout is not None and jnp.asarray(dropout).shape != time.shape:
        raise ValueError(f"dropout must have the shape of time, {time.shape}; got {jnp.asarray(dropout).shape}")
    time = time.astype(jnp.promote_types(jnp.result_type(time, float), jnp.float32))
    n = jnp.asarray(len(time) if n is None else n, jnp.int32)
    real = jnp.arange(len(time)) < n
    # One small key orders the kinds at a tie, and makes the order independent of the input's.
    exit_ = jnp.where(event != 0, 0, 1 if dropout is None else jnp.where(jnp.asarray(dropout) != 0, 1, 2))
    kind = jnp.where(real, 2 * exit_ + (group != 0), 6).astype(jnp.int32)
    last = jnp.max(jnp.where(real, time, -jnp.inf))
    time, kind = lax.sort((jnp.where(real, time, last), kind), num_keys=2, is_stable=False)
    return Sample(time, kind < 2, kind % 2 == 1, n, None if dropout is None else kind // 2 == 1)


def tie_ends(time: Array) -> Array:
    """For each row of sorted times, the last row that has the same time."""
    return jnp.searchsorted(time, time, side="right") - 1
