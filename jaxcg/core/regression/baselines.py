"""The baselines as running sums over the rows, and how each subject reads its two cumulative hazards from them.

Every exit adds one *part* to a baseline, so a baseline's jump at a time with d tied exits is the sum of d parts. The
event has one baseline. Drop-out has one too, unless groups of subjects have their own.

By Breslow's method, everyone who is at risk at that time is exposed to all the parts. By Efron's, the tied subjects
themselves are *spared* the share j / d of part j, counting from 0. What is spared has running sums too,
which start afresh at every time. Under independence, maximising over the parts gives Efron's partial likelihood.

Under Efron's method the events of a time also come before its drop-outs, as if at a time of their own. Otherwise an
event would meet all of the drop-out's jump and only some of its own, which doubles the bias from coarse times. The two
kinds are thus never tied, so the event can share its sum of what is spared with the first baseline of drop-out.

Rows come in blocks, which stay in the cache and let a pass skip the padding. An axis of 2 is (event, drop-out).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcg.core.numerics.loops import item_at

Carry = TypeVar("Carry")
Blocked = TypeVar("Blocked")
Out = TypeVar("Out")


class CoxSubjects(NamedTuple):
    """Subjects in the order of their strata and, within each, of time. Padding follows them."""

    x: Float[Array, "rows p"]
    """The covariates, with a row for each subject."""
    exits: Bool[Array, "2 rows"]
    """Whether the subject has the event, and whether it drops out. Both are false in the padding."""
    first_tied: Int[Array, " rows"]
    """The first row that has the same stratum and time. Efron's method needs the events first, and tied apart."""
    n: Int[Array, ""] | int
    """The number of subjects, without the padding."""
    stratum_end: Int[Array, " rows"] | None = None
    """The row after the last of the subject's stratum. None means one stratum."""
    groups: Bool[Array, "rows groups"] | None = None
    """Which of several baselines of drop-out the subject has. None means that all share one."""


class RunningSums(NamedTuple):
    """What each row adds to the running sums, and which of them its subject reads.

    The sums are the event's baseline, those of drop-out, and under Efron's method what is spared.
    """

    log_weights: Float[Array, "blocks rows sums"]
    """The logarithm of the share of the row's part that goes into each sum."""
    ends: Bool[Array, "blocks rows sums"]
    """Whether the sum starts afresh after this row."""
    signs: Float[Array, "blocks rows 2 sums"]
    """A subject's own baseline adds the sums marked 1, and takes off those marked -1."""
    last_tied: Int[Array, "blocks rows"]
    """The last row that has the same stratum and time. The subject reads the sums there."""


class PartCounts(NamedTuple):
    """For each row with an exit, the counts among those who share its baseline."""

    at_risk: Float[Array, " rows"]
    """Those at risk, less the tied exits that Efron's method takes to have gone before."""
    tied: Float[Array, " rows"]
    """The exits at the same time, its own too."""


def running_sums(subjects: CoxSubjects, efron: bool, block_rows: int) -> tuple[RunningSums, PartCounts]:
    """Lay out the sums for these subjects."""
    length, dtype = len(subjects.x), subjects.x.dtype
    row = jnp.arange(length, dtype=subjects.first_tied.dtype)
    present = row < subjects.n
    first_tied = jnp.where(present, subjects.first_tied, row)
    last_tied = jnp.zeros_like(row).at[first_tied].max(row)[first_tied]
    stratum_end = jnp.full_like(row, subjects.n) if subjects.stratum_end is None else subjects.stratum_end
    groups = present[:, None] if subjects.groups is None else subjects.groups

    members = jnp.concatenate([present[:, None], groups], axis=1)
    is_of_kind = jnp.stack([jnp.arange(members.shape[1]) == 0, jnp.arange(members.shape[1]) > 0])
    adds = members & jnp.where(is_of_kind[0], subjects.exits[0, :, None], subjects.exits[1, :, None])
    members_before, exits_before = jnp.pad(
        jnp.cumsum(jnp.stack([members, adds]), axis=1, dtype=row.dtype), ((0, 0), (1, 0), (0, 0))
    )

    def in_own_baseline(before: Array, stop: Array) -> Array:
        """Count from the first row of the time up to `stop`."""
        return jnp.where(adds, before[stop] - before[first_tied], 0).sum(axis=1).astype(dtype)

    tied = jnp.maximum(in_own_baseline(exits_before, last_tied + 1), 1)
    at_risk = in_own_baseline(members_before, stratum_end)

    def spared(by_baseline: Array) -> Array:
        return by_baseline[..., 1:].at[..., 0].add(by_baseline[..., 0])

    weights = adds.astype(dtype)
    ends = jnp.broadcast_to((row + 1 == stratum_end)[:, None], adds.shape)
    signs = (members[:, None] & is_of_kind).astype(dtype)
    if efron:
        gone = in_own_baseline(exits_before, row)
        at_risk -= gone
        weights = jnp.concatenate([weights, spared(weights * (gone / tied)[:, None])], axis=1)
        ends = jnp.concatenate([ends, jnp.broadcast_to((row == last_tied)[:, None], groups.shape)], axis=1)
        signs = jnp.concatenate([signs, spared(-signs * adds[:, None])], axis=2)
    sums = RunningSums(jnp.log(weights), ends, signs, last_tied)
    in_blocks = jax.tree.map(lambda part: part.reshape(-1, block_rows, *part.shape[1:]), sums)
    return in_blocks, PartCounts(jnp.maximum(at_risk, 1), tied)


def scan_blocks(
    step: Callable[[Carry, Blocked], tuple[Carry, Out]],
    start: Carry,
    rows: Blocked,
    n_blocks: ArrayLike,
    reverse: bool = False,
) -> tuple[Carry, Out]:
    """`lax.scan` over the first `n_blocks` blocks."""
    capacity = len(jax.tree.leaves(rows)[0])
    if capacity == 1:
        carry, out = step(start, item_at(rows, 0))
        return carry, jax.tree.map(lambda part: part[None], out)
    step = jax.jit(step)  # traced once, for the shapes and for the loop
    shapes = jax.eval_shape(step, start, item_at(rows, 0))[1]

    def visit(turn: Array, state: tuple[Carry, Out]) -> tuple[Carry, Out]:
        block = n_blocks - 1 - turn if reverse else turn
        carry, out = step(state[0], item_at(rows, block))
        return carry, jax.tree.map(
            lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, block, 0), state[1], out
        )

    empty = jax.tree.map(lambda shape: jnp.zeros((capacity, *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(0, n_blocks, visit, (start, empty))


def log_sums(sums: RunningSums, log_parts: Array, n_blocks: ArrayLike) -> Float[Array, "blocks rows sums"]:
    """The sums after each row, in logarithms, since a coefficient that runs to infinity takes them out of range."""

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        added, ends = row
        total = jnp.logaddexp(total, added)
        return jnp.where(ends, -jnp.inf, total), total

    def block(total: Array, part: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        log_weights, ends, log_parts = part
        return lax.scan(add, total, (log_weights + log_parts[:, None], ends))

    start = jnp.full(sums.ends.shape[-1], -jnp.inf, log_parts.dtype)
    return scan_blocks(block, start, (sums.log_weights, sums.ends, log_parts), n_blocks)[1]


def read_baselines(
    signs: Float[Array, "rows 2 sums"], totals: Float[Array, "rows sums"]
) -> tuple[Float[Array, "rows 2"], Float[Array, "rows 2 sums"]]:
    """Each subject's two log baselines, from the log sums at its time, and their derivatives in those log sums."""
    totals = totals[:, None]
    whole = jnp.where(signs > 0, totals, -jnp.inf).max(axis=-1, keepdims=True)
    shares = jnp.where((signs != 0) & (totals > -jnp.inf), signs * jnp.exp(totals - whole), 0)
    exposed = 1 + jnp.minimum(shares.min(axis=-1, keepdims=True), 0)
    return (whole + jnp.log(exposed))[..., 0], shares / exposed
