"""Newton's method for the likelihood's maximum, with the safeguards that it needs far from there.

Three things can go wrong, and each has one remedy:

- A step lowers the likelihood. It is then shortened, and tried again.
- The likelihood is not concave at the current point. The step is then damped, as by Levenberg and Marquardt.
- A negative Clayton copula has no mass beyond an edge, along which Newton's steps would crawl. Its parameter is then
  approached in stages from near 0, as an interior-point method lowers its barrier.

The constants below affect how many steps the search takes, and not where it ends.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcg.core.copulas.base import Copula
from jaxcg.core.regression.newton import CoxPoint, CoxRows, eliminate_parts, part_steps
from jaxcg.core.regression.whitening import inverse_root

# An ordinary fit takes about ten steps, and one with an infinite coefficient about thirty. The rest is for the stages.
MAX_ITERATIONS = 500

_SHORTENING = 3  # More than halving, since every try costs a whole pass over the subjects.

_FIRST_DAMPING = 0.6  # Times |tau|: the start assumes independence, so it is further off under strong dependence.
_LEAST_DAMPING = 0.05  # Less than this hardly changes a step, so it is switched off and convergence is quadratic.
_DAMPING_RISE = 6  # Where the likelihood is not concave, a few rises must reach a damping that makes it so.
_DAMPING_FALL = 8  # It differs from the rise, so that the search cannot swing between the same two values.

_FIRST_WEAKENING = 9  # The first stage has at most a tenth of the copula's parameter.
_EXITS_PER_WEAKENING = 20  # A larger sample reaches larger hazards, nearer the edge, and so starts weaker still.
_WEAKENING_FALL = 3  # One stage's maximum must still be a good start for the next.
_LEAST_WEAKENING = 0.02  # From within 2% of the parameter, the last stage goes all the way.

_FAR_HAZARD = 20  # Survival is then 2e-9, which is beyond the edge of any copula whose edge matters.
_START_MARGIN = 4  # In log hazards. So far below the start, even a negative Clayton copula has mass.


class SearchState(NamedTuple):
    """Where the search stands between two evaluations of the likelihood."""

    point: CoxPoint
    """The best parameters so far."""
    step: CoxPoint
    """The step from `point` to the parameters that are tried next."""
    log_likelihood: Float[Array, ""]
    """The log-likelihood at `point`."""
    covariance_root: Float[Array, "coefs coefs"]
    """Times its transpose, this is the inverse of the coefficients' information at `point`."""
    decrement: Float[Array, ""]
    """Newton's decrement, squared: twice the rise in log-likelihood that the full step from `point` should bring."""
    damping: Float[Array, ""]
    """What is added to the information, as a share of its usual size. At 0 the step is Newton's own."""
    weakening: Float[Array, ""]
    """The current stage divides the copula's parameter by 1 + this. It is 0 in the last stage, often the only one."""
    iterations: Int[Array, ""]
    """How often the likelihood has been evaluated."""
    settled: Bool[Array, ""]
    """Whether the likelihood has stopped rising."""


def search_maximum(
    rows: CoxRows,
    n_blocks: ArrayLike,
    copula: Copula,
    start: CoxPoint,
    ridge: Float[Array, " 2"],
    least_step: float,
) -> SearchState:
    """Climb from `start`. `ridge` is added to the diagonal of the information of each model's coefficients.

    The search ends once the likelihood has all but stopped rising twice in a row, or once if the coefficients' step is
    also below `least_step`.
    """
    dtype = rows.x.dtype
    width = start.coef.shape[1]
    # The information of a whitened coefficient is about its model's number of exits. Adding 1 keeps that above 0.
    exits = rows.exits.sum(axis=(0, 2)).astype(dtype) + 1
    eps = float(jnp.finfo(dtype).eps)
    # Well above the rounding error of the log-likelihood, which is eps times a sum that grows with the exits.
    tolerance = eps ** (2 / 3) * exits.sum()

    def iterate(state: SearchState) -> SearchState:
        trial = jax.tree.map(jnp.add, state.point, state.step)
        weakened = jax.tree.map(lambda leaf: leaf / (1 + state.weakening), copula)
        profile, policy = eliminate_parts(rows, n_blocks, weakened, trial, state.damping)
        stiffening = jnp.repeat(ridge + state.damping * exits, width)
        root, positive = inverse_root(profile.form[:-1, :-1] + jnp.diag(stiffening), 0)
        whitened_gradient = (root * profile.form[:-1, -1:]).sum(axis=0)
        coef_step = -(root * whitened_gradient).sum(axis=1).reshape(2, width)
        step = CoxPoint(coef_step, part_steps(policy, n_blocks, coef_step))
        decrement = (whitened_gradient**2).sum() - profile.form[-1, -1]

        rose = (profile.log_likelihood > state.log_likelihood - tolerance) & jnp.isfinite(profile.log_likelihood)
        concave = profile.definite & positive.all() & jnp.isfinite(decrement)
        # Near a maximum the decrement falls quadratically, and the step vanishes with it. On the way to an infinite
        # coefficient the step stays long, so two small decrements in a row end the search too.
        flat = (decrement < tolerance) & ((state.decrement < tolerance) | (jnp.abs(coef_step).max() < least_step))

        # A stage only prepares the next, so its maximum is needed the less exactly the weaker its copula is.
        stage_ends = (state.weakening > 0) & concave & (decrement < jnp.minimum(state.weakening, 1))
        next_weakening = jnp.where(state.weakening > _LEAST_WEAKENING, state.weakening / _WEAKENING_FALL, 0)
        weakening = jnp.where(stage_ends, next_weakening, state.weakening)
        # Hazards that shrink as the parameter grows keep their distance from the edge.
        shrinkage = jnp.log((1 + weakening) / (1 + state.weakening))

        takes_step = concave & ~stage_ends
        still_damped = (state.damping > _LEAST_DAMPING) & (decrement > tolerance)
        less_damping = jnp.where(still_damped, state.damping / _DAMPING_FALL, 0)
        more_damping = jnp.maximum(state.damping * _DAMPING_RISE, _LEAST_DAMPING)
        advanced = SearchState(
            point=trial,
            step=CoxPoint(jnp.where(takes_step, step.coef, 0), jnp.where(takes_step, step.log_parts, shrinkage)),
            log_likelihood=jnp.where(stage_ends, -jnp.inf, profile.log_likelihood),
            covariance_root=root,
            decrement=jnp.where(takes_step, decrement, jnp.inf),
            damping=jnp.where(concave, less_damping, more_damping),
            weakening=weakening,
            iterations=state.iterations + 1,
            settled=takes_step & flat & (state.damping == 0),
        )
        shortened = state._replace(
            step=jax.tree.map(lambda part: part / _SHORTENING, state.step), iterations=state.iterations + 1
        )
        return jax.tree.map(lambda new, old: jnp.where(rose, new, old), advanced, shortened)

    # The first step leads up to `start` from lower hazards. If `start` is beyond the edge, shortening it mends that.
    first_step = CoxPoint(jnp.zeros_like(start.coef), jnp.full_like(start.log_parts, _START_MARGIN))
    far = jnp.full((), _FAR_HAZARD, dtype)
    has_edge = jnp.isinf(copula._joint_hazard(far, far))
    infinity = jnp.full((), jnp.inf, dtype)
    first = SearchState(
        point=jax.tree.map(jnp.subtract, start, first_step),
        step=first_step,
        log_likelihood=-infinity,
        covariance_root=jnp.zeros((2 * width, 2 * width), dtype),
        decrement=infinity,
        damping=_FIRST_DAMPING * jnp.abs(copula.tau),
        weakening=jnp.where(has_edge, _FIRST_WEAKENING + exits.sum() / _EXITS_PER_WEAKENING, 0).astype(dtype),
        iterations=jnp.int32(0),
        settled=jnp.bool_(False),
    )
    return lax.while_loop(lambda state: ~state.settled & (state.iterations < MAX_ITERATIONS), iterate, first)
