"""Subjects in the order that every formula walks them."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxcg.core.numerics.sorting import sort_coded

T = TypeVar("T")
# An array or None. Which one is fixed when a function is traced, and a type checker cannot follow that.
OptionalArray = Any


class Sample(NamedTuple):
    """Subjects sorted by time, and then padding that lets many n share one compilation.

    At a tie the order is events, drop-outs, administrative censorings.
    """

    time: Float[Array, " rows"]
    """Padding repeats the last time."""
    event: Bool[Array, " rows"]
    """False in the padding."""
    group: Bool[Array, " rows"]
    """True for the second group, False in the padding. With several groups, their codes."""
    n: Int[Array, ""]
    """The number of subjects."""
    dropout: OptionalArray = None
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
            name: jnp.pad(column, extra)
            for name in ("event", "group", "dropout")
            if (column := getattr(self, name)) is not None
        }
        return self._replace(time=jnp.pad(self.time, extra, "edge"), **flags)

    def members(self, n_groups: int = 2) -> Bool[Array, "groups rows"]:
        return (self.group.astype(jnp.int32) == jnp.arange(n_groups)[:, None]) & (self.remaining > 0)

    def follow_up(self, n_groups: int = 2) -> Array:
        """The earliest of the groups' last times; negative if a group is empty, as for groups coded 1 and 2."""
        return jnp.where(self.members(n_groups), self.time, -1).max(axis=1).min()


def nan_unless(condition: Array, result: T) -> T:
    return jax.tree.map(lambda value: jnp.where(condition, value, jnp.nan), result)


def sort_sample(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike | None = None,
    n: ArrayLike | None = None,
    dropout: ArrayLike | None = None,
    *,
    keep: ArrayLike = True,
    n_groups: int | None = None,
) -> Sample:
    """Sort the first n rows (all by default) that `keep` flags. Times keep a float32 or float64 dtype."""
    time = jnp.asarray(time)
    event = jnp.asarray(event)
    group = jnp.zeros(time.shape, bool) if group is None else jnp.asarray(group)
    if time.ndim != 1 or not time.size or event.shape != time.shape or group.shape != time.shape:
        shapes = f"{time.shape}, {event.shape} and {group.shape}"
        raise ValueError(f"time, event and group must be non-empty vectors of one length, got shapes {shapes}")
    if dropout is not None and jnp.asarray(dropout).shape != time.shape:
        raise ValueError(f"dropout must have the shape of time, {time.shape}; got {jnp.asarray(dropout).shape}")
    time = time.astype(jnp.promote_types(jnp.result_type(time, float), jnp.float32))
    real = (jnp.arange(len(time)) < (len(time) if n is None else n)) & keep
    # One small key orders the kinds of exit at a tie, and makes the order independent of the input's.
    exit_kind = jnp.where(event != 0, 0, 1 if dropout is None else jnp.where(jnp.asarray(dropout) != 0, 1, 2))
    n_codes = n_groups or 2
    code = jnp.where(real, n_codes * exit_kind + (group if n_groups else group != 0), 3 * n_codes).astype(jnp.int32)
    last = jnp.max(jnp.where(real, time, -jnp.inf))
    time, code = sort_coded(jnp.where(real, time, last), code, 4 * n_codes)
    return Sample(
        time=time,
        event=code < n_codes,
        group=code % n_codes if n_groups else code % 2 == 1,
        n=jnp.int32(len(time)) if n is None and keep is True else real.sum(dtype=jnp.int32),
        dropout=None if dropout is None else code // n_codes == 1,
    )


def tie_ends(time: Array) -> Array:
    """For each row of sorted times, the last row that has the same time."""
    is_last = jnp.append(time[1:] != time[:-1], True)
    return lax.cummin(jnp.where(is_last, jnp.arange(len(time), dtype=jnp.int32), len(time)), reverse=True)
