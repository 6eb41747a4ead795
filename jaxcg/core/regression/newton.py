"""Newton's step in the coefficients and in the logarithms of both baselines' jumps, in time linear in n.

Newton's equations have an unknown for every coefficient and every jump. But a subject's term involves the baselines
only at its own time, and a baseline L is that of the row before plus a jump J. Let w = J / L be the jump's share, u the
step in log J, and s the resulting change in log L. To first order, s <- (1 - w) s + w u from row to row. So a backward
pass can eliminate each u in turn. That leaves the coefficients' profile information, which is a Schur complement. Once
search.py has solved for the coefficients' step, a forward pass recovers the jumps' steps.

In the code, `share` is w and `keep` is 1 - w. `stiffness` is a log-jump's own curvature, `give` is w^2 / `stiffness`,
and `pull` is the right-hand side of a row's two equations for u.

Control theory knows this as a linear-quadratic problem with a state of two numbers. The names `Policy`, `gain` and
`_riccati` come from there.

Strata follow one another in the same rows, and both passes run straight through them. A stratum's first jump is all
of its baseline, so w is 1 there and nothing is carried over. Only the sums that give the baselines must start afresh.

Rows come in blocks, which stay in the cache and let a pass skip the padding. An axis of 2 is (event, drop-out).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.loops import item_at
from jaxcg.core.regression.likelihood import SubjectTerms, subject_terms

Carry = TypeVar("Carry")
Blocked = TypeVar("Blocked")
Out = TypeVar("Out")


class CoxRows(NamedTuple):
    """Subjects in the order of their strata and times, and then padding."""

    x: Float[Array, "blocks 2 rows p"]
    """The whitened covariates of each model."""
    exits: Bool[Array, "blocks 2 rows"]
    """Whether the subject has the event, and whether it drops out."""
    counts: Float[Array, "blocks 2 rows"]
    """All events and drop-outs of a time, in its first row. The baselines jump there."""
    present: Bool[Array, "blocks rows"]
    """False in the padding."""
    ends_stratum: Bool[Array, "blocks rows"] | None
    """Whether the row is the last of its stratum. None means one stratum."""


class CoxPoint(NamedTuple):
    """Values of all parameters, or a step in them."""

    coef: Float[Array, "2 p"]
    log_jumps: Float[Array, "blocks 2 rows"]
    """The logarithms of the baselines' jumps. They are read only in the rows that have a jump."""


class Policy(NamedTuple):
    """A row's best u is -(gain @ s + offset @ (the coefficients' step, 1)), with s from the row before."""

    share: Float[Array, "blocks 2 rows"]
    gain: Float[Array, "blocks rows 2 2"]
    offset: Float[Array, "blocks rows 2 columns"]


class Profile(NamedTuple):
    """The negative log-likelihood's quadratic model in (the coefficients' step, 1), with the jumps at their best."""

    log_likelihood: Float[Array, ""]
    form: Float[Array, "columns columns"]
    """The information, bordered by the gradient."""
    definite: Bool[Array, ""]
    """Whether the damped information of the log-jumps is positive definite."""


def _scan_blocks(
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


def log_baselines(rows: CoxRows, log_jumps: Array, n_blocks: ArrayLike) -> Float[Array, "blocks 2 rows"]:
    """Both baselines at each row, in logarithms, since a coefficient that runs to infinity takes them out of range."""

    def add(total: Array, row: tuple[Array, Array | None]) -> tuple[Array, Array]:
        jumps, ends_stratum = row
        total = jnp.logaddexp(total, jumps)
        if ends_stratum is None:
            return total, total
        return jnp.where(ends_stratum, -jnp.inf, total), total

    def block(total: Array, part: tuple[Array, Array | None]) -> tuple[Array, Array]:
        jumps, ends_stratum = part
        total, totals = lax.scan(add, total, (jumps.T, ends_stratum))
        return total, totals.T

    start = jnp.full(2, -jnp.inf, log_jumps.dtype)
    jumps = jnp.where(rows.counts > 0, log_jumps, -jnp.inf)
    return _scan_blocks(block, start, (jumps, rows.ends_stratum), n_blocks)[1]


def _times(matrix: Array, vectors: Array) -> Array:
    """A 2 x 2 matrix times two rows, written out: XLA would make a library call of it."""
    return matrix[..., 0, None] * vectors[..., None, 0, :] + matrix[..., 1, None] * vectors[..., None, 1, :]


def _symmetric(first: Array, second: Array, cross: Array) -> Float[Array, "rows 2 2"]:
    return jnp.stack([first, cross, cross, second], axis=-1).reshape(-1, 2, 2)


def _expected_counts(later: Array, gradient: Array, share: Array) -> tuple[Array, Float[Array, "2 rows"]]:
    """What the counts would be if the jumps were at their best: for Cox's model, a jump times its risk set's sum."""

    def step(later: Array, row: Array) -> tuple[Array, Array]:
        total = later + row[0]
        return total * (1 - row[1]), total

    later, totals = lax.scan(step, later, jnp.stack([gradient.T, share.T], axis=1), reverse=True)
    return later, totals.T * share


def _riccati(later: Array, terms: SubjectTerms, share: Array, stiffness: Array) -> tuple[Array, Float[Array, "3 rows"]]:
    """The curvature in s of the terms from each row on, with the later jumps at their best: aa, bb and ab."""

    def step(later: Array, row: Array) -> tuple[Array, Array]:
        total = later + row[:3]
        aa, bb, ab = total
        give_a, give_b, keep_a, keep_b = row[3:]
        determinant = aa * bb - ab**2
        relaxed = jnp.stack(
            [keep_a**2 * (aa + give_b * determinant), keep_b**2 * (bb + give_a * determinant), keep_a * keep_b * ab]
        )
        return relaxed / (1 + give_a * aa + give_b * bb + give_a * give_b * determinant), total

    table = jnp.concatenate([terms.curvature, terms.cross_curvature[None], share**2 / stiffness, 1 - share])
    later, totals = lax.scan(step, later, table.T, reverse=True)
    return later, totals.T


def eliminate_jumps(
    rows: CoxRows, n_blocks: ArrayLike, copula: Copula, point: CoxPoint, damping: Array
) -> tuple[Profile, Policy]:
    """The backward pass. `damping` stiffens the jumps, as in Levenberg and Marquardt's method."""
    dtype = rows.x.dtype
    columns = point.coef.size + 1

    def block(carry: tuple[Profile, Array, Array, Array], part: tuple[CoxRows, Array, Array]) -> tuple[tuple, Policy]:
        profile, later_gradient, later_curvature, later_mixed = carry
        (x, exits, counts, present, _), log_jumps, log_baseline = part
        predictor = jnp.einsum("mrp,mp->mr", x, point.coef, precision="highest")
        terms = subject_terms(copula, jnp.where(present, jnp.exp(log_baseline + predictor), 0), exits)
        log_likelihood = terms.value + (jnp.where(exits, predictor, 0) + counts * log_jumps).sum(axis=0)

        share = jnp.where(counts > 0, jnp.exp(log_jumps - log_baseline), 0)
        later_gradient, expected = _expected_counts(later_gradient, terms.gradient, share)
        # Newton's method would take `expected` for this part of a log-jump's curvature. At the maximum it equals the
        # count. Far below the count the step would overshoot, so at least half of the count is used.
        stiffness = jnp.where(counts > 0, jnp.maximum(expected, counts / 2) * (1 + damping), 1)
        later_curvature, (aa, bb, ab) = _riccati(later_curvature, terms, share, stiffness)

        # Each row's two log-jumps have this curvature, which is inverted by hand.
        first, second = stiffness + share**2 * jnp.stack([aa, bb])
        cross = share[0] * share[1] * ab
        determinant = first * second - cross**2
        inverse = _symmetric(second, first, -cross) / determinant[:, None, None]
        weight = share.T[:, :, None]
        keep = 1 - share.T
        gain = _times(inverse, weight * _symmetric(aa, bb, ab)) * keep[:, None, :]

        # The same elimination, of the derivatives that mix s with the coefficients and with 1.
        diagonal = terms.curvature + terms.gradient
        direct = _symmetric(diagonal[0], diagonal[1], terms.cross_curvature)
        by_coef = (direct[..., None] * x.swapaxes(0, 1)[:, None]).reshape(len(direct), 2, -1)
        residual = (expected - counts).T[:, :, None] * (jnp.arange(columns) == columns - 1)
        feedback = gain.swapaxes(1, 2)
        transition = keep[:, :, None] * jnp.eye(2, dtype=dtype) - feedback * share.T[:, None, :]
        bordered = jnp.pad(by_coef, ((0, 0), (0, 0), (0, 1)))
        added = _times(transition, bordered) - _times(feedback, residual)
        later_mixed, mixed = lax.scan(
            lambda later, row: (_times(row[0], later) + row[1], later), later_mixed, (transition, added), reverse=True
        )
        pull = weight * (mixed + bordered) + residual
        offset = _times(inverse, pull)

        with jax.default_matmul_precision("highest"):
            score = (terms.gradient - exits).T[:, :, None]
            upper = jnp.einsum("mrp,rmc->mpc", x, jnp.concatenate([by_coef, score], axis=-1)).reshape(-1, columns)
            form = jnp.concatenate([upper, jnp.append(upper[:, -1], 0)[None]]) - jnp.einsum("rmc,rmd->cd", pull, offset)
        profile = Profile(
            profile.log_likelihood + log_likelihood.sum(),
            profile.form + form,
            profile.definite & ((first > 0) & (determinant > 0)).all(),
        )
        return (profile, later_gradient, later_curvature, later_mixed), Policy(share, gain, offset)

    empty = Profile(jnp.zeros((), dtype), jnp.zeros((columns, columns), dtype), jnp.bool_(True))
    start = empty, jnp.zeros(2, dtype), jnp.zeros(3, dtype), jnp.zeros((2, columns), dtype)
    parts = rows, point.log_jumps, log_baselines(rows, point.log_jumps, n_blocks)
    (profile, *_), policy = _scan_blocks(block, start, parts, n_blocks, reverse=True)
    return profile, policy


def jump_steps(policy: Policy, n_blocks: ArrayLike, coef_step: Float[Array, "2 p"]) -> Float[Array, "blocks 2 rows"]:
    """The forward pass: the best steps in the log-jumps, given the coefficients'."""
    given = jnp.append(coef_step.ravel(), 1)

    def row(change: Array, policy: Policy) -> tuple[Array, Array]:
        step = -(policy.gain[:, 0] * change[0] + policy.gain[:, 1] * change[1] + policy.offset)
        return change + policy.share * (step - change), step

    def block(change: Array, policy: Policy) -> tuple[Array, Array]:
        change, steps = lax.scan(row, change, Policy(policy.share.T, policy.gain, (policy.offset * given).sum(axis=-1)))
        return change, steps.T

    return _scan_blocks(block, jnp.zeros(2, given.dtype), policy, n_blocks)[1]
