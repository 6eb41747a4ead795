"""The maximum of the likelihood, and which coefficients it determines."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcg.core.copulas.base import Copula
from jaxcg.core.regression.newton import CoxPoint, CoxRows, eliminate_jumps, jump_steps, log_baselines
from jaxcg.core.regression.whitening import inverse_root, whiten

BLOCK_ROWS = 512
MAX_ITERATIONS = 500


class CoxSubjects(NamedTuple):
    """Subjects in the order of time, and then padding. The first axis of 2 is (event, drop-out)."""

    x: Float[Array, "rows p"]
    exits: Bool[Array, "2 rows"]
    """Whether the subject has the event, and whether it drops out. False in the padding."""
    first_tied: Int[Array, " rows"]
    """The first row that has the same time."""
    n: Int[Array, ""] | int


class CoxMaximum(NamedTuple):
    """Where the search ended. The first axis of 2 is (event, drop-out)."""

    coef: Float[Array, "2 p"]
    covariance: Float[Array, "p p"]
    """Of the event's coefficients."""
    standard_error: Float[Array, " p"]
    center: Float[Array, " p"]
    log_baseline: Float[Array, " rows"]
    """The logarithm of the event's cumulative hazard where x is `center`."""
    log_likelihood: Float[Array, ""]
    iterations: Int[Array, ""]
    settled: Bool[Array, ""]
    """Whether the likelihood stopped rising. Nothing else means anything unless it did."""
    determined: Bool[Array, "2 p"]
    """False for a coefficient that is unused, runs to infinity, or leaves the likelihood as it is."""


class _Search(NamedTuple):
    point: CoxPoint
    """The best so far."""
    step: CoxPoint
    """To the point that is tried next."""
    log_likelihood: Array
    root: Array
    """Times its transpose, the inverse of the information at `point`."""
    promise: Array
    """Twice the rise that the last full step promised: Newton's decrement, squared."""
    damping: Array
    caution: Array
    """The copula's parameter is divided by 1 + this, until it has fallen to 0."""
    iterations: Array
    settled: Array


def _search(rows: CoxRows, count: ArrayLike, copula: Copula, start: CoxPoint, ridge: Array) -> _Search:
    """Newton's method. A step is shortened if the likelihood falls, and damped where that is not concave.

    A negative Clayton copula has no mass beyond an edge, along which Newton's steps would crawl. So its parameter is
    approached in stages, as an interior-point method lowers its barrier.
    """
    dtype = rows.x.dtype
    exits = rows.counts.sum(axis=(0, 2)) + 1
    eps = float(jnp.finfo(dtype).eps)
    tolerance = eps ** (2 / 3) * exits.sum()
    width = start.coef.shape[1]

    def iterate(search: _Search) -> _Search:
        trial = jax.tree.map(jnp.add, search.point, search.step)
        weakened = jax.tree.map(lambda leaf: leaf / (1 + search.caution), copula)
        profile, policy = eliminate_jumps(rows, count, weakened, trial, search.damping)
        stiffening = jnp.repeat(ridge + search.damping * exits, width)
        root, positive = inverse_root(profile.form[:-1, :-1] + jnp.diag(stiffening), 0)
        whitened_gradient = (root * profile.form[:-1, -1:]).sum(axis=0)
        coef_step = -(root * whitened_gradient).sum(axis=1).reshape(2, width)
        step = CoxPoint(coef_step, jump_steps(policy, count, coef_step))
        promise = (whitened_gradient**2).sum() - profile.form[-1, -1]

        rose = (profile.log_likelihood > search.log_likelihood - tolerance) & jnp.isfinite(profile.log_likelihood)
        concave = profile.definite & positive.all() & jnp.isfinite(promise)
        # Near a maximum the promise falls quadratically, and on the way to infinity only by a factor of e a step.
        flat = (promise < tolerance) & ((search.promise < tolerance) | (jnp.abs(coef_step).max() < eps**0.5))
        next_stage = (search.caution > 0) & concave & (promise < jnp.minimum(search.caution, 1))
        caution = jnp.where(next_stage, jnp.where(search.caution > 0.02, search.caution / 3, 0), search.caution)
        # Hazards that shrink as the parameter grows keep their distance from the edge.
        shrink = jnp.log((1 + caution) / (1 + search.caution))
        steps = concave & ~next_stage
        advanced = _Search(
            point=trial,
            step=CoxPoint(jnp.where(steps, step.coef, 0), jnp.where(steps, step.log_jumps, shrink)),
            log_likelihood=jnp.where(next_stage, -jnp.inf, profile.log_likelihood),
            root=root,
            promise=jnp.where(steps, promise, jnp.inf),
            damping=jnp.where(
                concave,
                jnp.where((search.damping > 0.05) & (promise > tolerance), search.damping / 8, 0),
                jnp.maximum(search.damping * 6, 0.05),
            ),
            caution=caution,
            iterations=search.iterations + 1,
            settled=steps & flat & (search.damping == 0),
        )
        shortened = search._replace(
            step=jax.tree.map(lambda part: part / 3, search.step), iterations=search.iterations + 1
        )
        return jax.tree.map(lambda new, old: jnp.where(rose, new, old), advanced, shortened)

    # The first step leads to `start` from hazards so low that even a negative Clayton copula has mass there.
    lift = CoxPoint(jnp.zeros_like(start.coef), jnp.full_like(start.log_jumps, 4))
    far = jnp.full((), 20, dtype)
    infinity = jnp.full((), jnp.inf, dtype)
    first = _Search(
        point=jax.tree.map(jnp.subtract, start, lift),
        step=lift,
        log_likelihood=-infinity,
        root=jnp.zeros((2 * width, 2 * width), dtype),
        promise=infinity,
        damping=0.6 * jnp.abs(copula.tau),  # the start is the further off, the stronger the dependence
        caution=jnp.where(jnp.isinf(copula._joint_hazard(far, far)), 9 + exits.sum() / 20, 0).astype(dtype),
        iterations=jnp.int32(0),
        settled=jnp.bool_(False),
    )
    return lax.while_loop(lambda search: ~search.settled & (search.iterations < MAX_ITERATIONS), iterate, first)


def maximise(subjects: CoxSubjects, used: Bool[Array, "2 p"], copula: Copula) -> CoxMaximum:
    """Fit both models, each on its `used` columns. Over `BLOCK_ROWS` rows must be a multiple of that."""
    length, width = subjects.x.shape
    dtype = subjects.x.dtype
    eps = float(jnp.finfo(dtype).eps)
    copula = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), copula)
    block_rows = min(length, BLOCK_ROWS)
    count = (subjects.n + block_rows - 1) // block_rows

    def blocks(values: Array) -> Array:
        return values.reshape(2, -1, block_rows).swapaxes(0, 1)

    at_risk = subjects.n - jnp.arange(length)
    present = at_risk > 0
    standardised, whitening = whiten(subjects.x, present, used)
    # Block by block, since XLA's GPU compiler fails on one product with a million rows.
    rotate = partial(jnp.einsum, "mpq,rp->mrq", whitening.rotation, precision="highest")
    x = lax.map(rotate, standardised.reshape(-1, block_rows, width))
    counts = jnp.zeros((2, length), dtype).at[:, subjects.first_tied].add(subjects.exits.astype(dtype))
    rows = CoxRows(x, blocks(subjects.exits), blocks(counts), present.reshape(-1, block_rows))
    nelson_aalen = jnp.log(jnp.maximum(counts, 1) / jnp.maximum(at_risk, 1).astype(dtype))
    # As large as the information's rounding error, so that a direction with none gets no step.
    ridge = 100 * eps * (counts.sum(axis=1) + 1)
    search = _search(rows, count, copula, CoxPoint(jnp.zeros((2, width), dtype), blocks(nelson_aalen)), ridge)

    def unrotated(values: Array) -> Array:
        return jnp.einsum("mpq,mq...->mp...", whitening.rotation, values, precision="highest")

    point = jax.tree.map(jnp.add, search.point, search.step)
    root = unrotated(search.root.reshape(2, width, -1))
    variance = (root**2).sum(axis=-1)
    # A step that still changes hazards where the likelihood no longer rises is on its way to infinity.
    moving = jnp.abs(unrotated(search.step.coef)) * jnp.abs(standardised).max(axis=0) > eps**0.3
    uninformed = variance * ridge[:, None] > 0.01 * (whitening.rotation**2).sum(axis=-1)
    event_root = root[0] / whitening.spread[:, None]
    return CoxMaximum(
        coef=unrotated(point.coef) / whitening.spread,
        covariance=jnp.matmul(event_root, event_root.T, precision="highest"),
        standard_error=jnp.sqrt(variance[0]) / whitening.spread,
        center=whitening.center,
        log_baseline=log_baselines(rows, point.log_jumps, count)[:, 0].ravel(),
        log_likelihood=search.log_likelihood,
        iterations=search.iterations,
        settled=search.settled,
        determined=whitening.kept & ~moving & ~uninformed,
    )
