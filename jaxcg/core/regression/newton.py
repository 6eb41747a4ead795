"""Newton's step in the coefficients and in the logarithms of the baselines' parts, in time linear in n.

Newton's equations have an unknown for every coefficient and every part. But a subject's term involves the running sums
of baselines.py only at its own time, and a sum is that of the row before plus the row's own addition. Let w be that
addition's share of the sum, u the step in the log part, and s the resulting change in the log sum. To first order,
s <- (1 - w) s + w u from row to row. So a backward pass can eliminate each u in turn. That leaves the coefficients'
profile information, which is a Schur complement. Once search.py has solved for the coefficients' step, a forward pass
recovers the parts' steps.

In the code, `share` is w and `keep` is 1 - w. `stiffness` is a log part's own curvature, `pivot` its curvature with all
later parts at their best, and `pull` the rest of its equation.

Control theory knows this as a linear-quadratic problem whose state is s. The names `Policy`, `gain` and `_riccati` come
from there.

Strata follow one another in the same rows, and both passes run straight through them. The first addition to a sum that
has started afresh is all of it, so w is 1 there and nothing is carried over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.loops import item_at
from jaxcg.core.regression.baselines import RunningSums, log_sums, read_baselines, scan_blocks
from jaxcg.core.regression.likelihood import subject_terms


class CoxRows(NamedTuple):
    """Subjects in the order of their strata and times, and then padding. An axis of 2 is (event, drop-out)."""

    x: Float[Array, "blocks 2 rows p"]
    """The whitened covariates of each model."""
    exits: Bool[Array, "blocks 2 rows"]
    """Whether the subject has the event, and whether it drops out. A row has a part if it has either."""
    sums: RunningSums


class CoxPoint(NamedTuple):
    """Values of all parameters, or a step in them."""

    coef: Float[Array, "2 p"]
    log_parts: Float[Array, "blocks rows"]
    """The logarithms of the baselines' parts. They are read only in the rows that have one."""


class Policy(NamedTuple):
    """A row's best u is -(gain @ ((1 - w) s) + offset @ (the coefficients' step, 1)), with s from the row before."""

    share: Float[Array, "blocks rows sums"]
    gain: Float[Array, "blocks rows sums"]
    offset: Float[Array, "blocks rows columns"]


class InSums(NamedTuple):
    """The derivatives of the negative log-likelihood in s. The last row of a time has those of all its subjects."""

    gradient: Float[Array, "*rows sums"]
    curvature: Float[Array, "*rows sums sums"]
    mixed: Float[Array, "*rows sums coefs"]
    """The second derivatives in s and a coefficient."""


class Profile(NamedTuple):
    """The negative log-likelihood's quadratic model in (the coefficients' step, 1), with the parts at their best."""

    log_likelihood: Float[Array, ""]
    form: Float[Array, "columns columns"]
    """The information, bordered by the gradient."""
    definite: Bool[Array, ""]
    """Whether the damped information of the log parts is positive definite."""


def _times(matrix: Array, rows: Array) -> Array:
    """A product of matrices whose inner axis is short, written out: XLA would make a library call of it."""
    first, *others = (matrix[..., k, None] * rows[..., None, k, :] for k in range(matrix.shape[-1]))
    return sum(others, first)


def _nothing(n_sums: int, width: int, dtype: DTypeLike) -> InSums:
    return InSums(jnp.zeros(n_sums, dtype), jnp.zeros((n_sums, n_sums), dtype), jnp.zeros((n_sums, width), dtype))


def _subjects_model(
    rows: CoxRows, n_blocks: ArrayLike, copula: Copula, point: CoxPoint, totals: Float[Array, "blocks rows sums"]
) -> tuple[Profile, InSums]:
    """The quadratic model of the subjects' terms: what involves only the coefficients, and what involves s."""
    dtype = rows.x.dtype
    _, block_rows, n_sums = totals.shape
    columns = point.coef.size + 1
    all_totals = totals.reshape(-1, n_sums)

    def block(carry: tuple[Profile, InSums], part: tuple[CoxRows, Array, Array]) -> tuple[tuple, InSums]:
        profile, unfinished = carry
        (x, exits, sums), log_parts, first_row = part
        predictor = jnp.einsum("mrp,mp->mr", x, point.coef, precision="highest")
        log_baselines, reading = read_baselines(sums.signs, all_totals[sums.last_tied])
        terms = subject_terms(copula, jnp.exp(log_baselines.T + predictor), exits)
        log_likelihood = terms.value + jnp.where(exits, predictor + log_parts, 0).sum(axis=0)

        (aa, bb), ab, gradient = terms.curvature, terms.cross_curvature, terms.gradient.T[:, :, None]
        curvature = jnp.stack([aa, ab, ab, bb], axis=-1).reshape(-1, 2, 2)
        direct = curvature + gradient * jnp.eye(2, dtype=dtype)
        by_coef = (direct[..., None] * x.swapaxes(0, 1)[:, None]).reshape(block_rows, 2, -1)
        score = gradient - exits.T[:, :, None]
        upper = jnp.einsum("mrp,rmc->mpc", x, jnp.concatenate([by_coef, score], axis=-1), precision="highest")
        upper = upper.reshape(-1, columns)
        form = jnp.concatenate([upper, jnp.append(upper[:, -1], 0)[None]])

        back = reading.swapaxes(1, 2)
        own = InSums(
            _times(back, gradient)[..., 0],
            _times(back, _times(curvature, reading)),
            (_times(back, direct)[..., None] * x.swapaxes(0, 1)[:, None]).reshape(block_rows, n_sums, -1),
        )
        # A time that goes on in the next block is gathered in one more row, and handed over.
        target = jnp.minimum(sums.last_tied - first_row, block_rows)

        def gather(own: Array, unfinished: Array) -> Array:
            gathered = jnp.zeros((block_rows + 1, *own.shape[1:]), dtype).at[target[0]].set(unfinished)
            return gathered.at[target].add(own, indices_are_sorted=True)

        gathered = jax.tree.map(gather, own, unfinished)
        profile = Profile(profile.log_likelihood + log_likelihood.sum(), profile.form + form, profile.definite)
        return (profile, item_at(gathered, -1)), jax.tree.map(lambda part: part[:-1], gathered)

    empty = Profile(jnp.zeros((), dtype), jnp.zeros((columns, columns), dtype), jnp.bool_(True))
    start = empty, _nothing(n_sums, columns - 1, dtype)
    first_rows = jnp.arange(len(totals), dtype=rows.sums.last_tied.dtype) * block_rows
    (profile, _), by_time = scan_blocks(block, start, (rows, point.log_parts, first_rows), n_blocks)
    return profile, by_time


def _expected_counts(later: Array, gradient: Array, share: Array) -> tuple[Array, Float[Array, " rows"]]:
    """A value for each part that is 1 if the part is at its best. For Cox's model it is the part times its risk set."""

    def step(later: Array, row: Array) -> tuple[Array, Array]:
        total = later + row[0]
        return total * (1 - row[1]), total

    later, totals = lax.scan(step, later, jnp.stack([gradient, share], axis=1), reverse=True)
    return later, (totals * share).sum(axis=1)


def _riccati(later: Array, curvature: Array, share: Array, stiffness: Array) -> tuple[Array, Float[Array, "rows sums"]]:
    """Carry back the curvature in s of the later terms, with their parts at their best, and return each row's pull."""

    def step(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        curvature, share, stiffness = row
        total = later + curvature
        pull = (total * share).sum(axis=1)
        pivot = stiffness + (share * pull).sum()
        return (total - pull[:, None] * pull / pivot) * (1 - share) * (1 - share[:, None]), pull

    return lax.scan(step, later, (curvature, share, stiffness), reverse=True)


def _pulls(later: Array, mixed: Array, share: Array, gain: Array, residual: Array) -> tuple[Array, Array]:
    """The same elimination, of the derivatives that mix s with the coefficients and with 1."""
    mixed = jnp.pad(mixed, ((0, 0), (0, 0), (0, 1)))
    residual = residual[:, None] * (jnp.arange(later.shape[1]) == later.shape[1] - 1)

    def step(later: Array, row: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        mixed, share, gain, residual = row
        total = later + mixed
        pull = (share * total).sum(axis=0) + residual
        return (1 - share) * (total - gain * pull), pull

    return lax.scan(step, later, (mixed, share[:, :, None], gain[:, :, None], residual), reverse=True)


def eliminate_parts(
    rows: CoxRows, n_blocks: ArrayLike, copula: Copula, point: CoxPoint, damping: Array
) -> tuple[Profile, Policy]:
    """The backward pass. `damping` stiffens the parts, as in Levenberg and Marquardt's method."""
    totals = log_sums(rows.sums, point.log_parts, n_blocks)
    profile, by_time = _subjects_model(rows, n_blocks, copula, point, totals)

    def block(carry: tuple[Profile, InSums], part: tuple) -> tuple[tuple, Policy]:
        profile, later = carry
        exits, log_weights, log_parts, totals, by_time = part
        has_part = exits.any(axis=0)
        share = jnp.where(log_weights > -jnp.inf, jnp.exp(log_weights + log_parts[:, None] - totals), 0)
        later_gradient, expected = _expected_counts(later.gradient, by_time.gradient, share)
        # Newton's method would take `expected` for a log part's own curvature. At the maximum that is 1. Far below 1
        # the step would overshoot, so at least a half is used.
        stiffness = jnp.where(has_part, jnp.maximum(expected, 0.5) * (1 + damping), 1)
        later_curvature, pull_of_sums = _riccati(later.curvature, by_time.curvature, share, stiffness)
        pivot = stiffness[:, None] + (share * pull_of_sums).sum(axis=1, keepdims=True)
        gain = pull_of_sums / pivot
        later_mixed, pull = _pulls(later.mixed, by_time.mixed, share, gain, expected - has_part)

        offset = pull / pivot
        form = profile.form - jnp.einsum("rc,rd->cd", pull, offset, precision="highest")
        profile = Profile(profile.log_likelihood, form, profile.definite & (pivot > 0).all())
        return (profile, InSums(later_gradient, later_curvature, later_mixed)), Policy(share, gain, offset)

    start = profile, _nothing(totals.shape[-1], len(profile.form), totals.dtype)
    parts = rows.exits, rows.sums.log_weights, point.log_parts, totals, by_time
    (profile, _), policy = scan_blocks(block, start, parts, n_blocks, reverse=True)
    return profile, policy


def part_steps(policy: Policy, n_blocks: ArrayLike, coef_step: Float[Array, "2 p"]) -> Float[Array, "blocks rows"]:
    """The forward pass: the best steps in the log parts, given the coefficients'."""
    given = jnp.append(coef_step.ravel(), 1)

    def row(change: Array, policy: Policy) -> tuple[Array, Array]:
        kept = (1 - policy.share) * change
        step = -((policy.gain * kept).sum() + policy.offset)
        return kept + policy.share * step, step

    def block(change: Array, policy: Policy) -> tuple[Array, Array]:
        return lax.scan(row, change, policy._replace(offset=(policy.offset * given).sum(axis=-1)))

    return scan_blocks(block, jnp.zeros(policy.share.shape[-1], given.dtype), policy, n_blocks)[1]
