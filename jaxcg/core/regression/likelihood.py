"""A subject's term of the log-likelihood, as a function of its two cumulative hazards.

With a the event's and b the drop-out's, K(a, b) = -log C(exp(-a), exp(-b)), and the term is

    -K + event log dK/da + dropout log dK/db.

Write g(h) for the logarithm of the generator's slope in the hazard h. Then log dK/da = g(a) - g(K), so every
derivative follows from K and from the first two of g.

This is the part that depends on the cumulative hazards. For each event or drop-out, newton.py adds the linear predictor
and the logarithm of its part of the baseline's jump.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcg.core.copulas.base import Copula
from jaxcg.core.estimator.derivatives import log_slope


class SubjectTerms(NamedTuple):
    """Each subject's term, and the derivatives of f, which is minus that term.

    Where an array has two rows, the first is the derivative in a and the second that in b.
    """

    value: Float[Array, " rows"]
    """The term itself, which is -f."""
    gradient: Float[Array, "2 rows"]
    """This is a df/da, the derivative in log a, and likewise for b."""
    curvature: Float[Array, "2 rows"]
    """This is a^2 d^2f/da^2, and likewise for b. The second derivative in log a is `curvature + gradient`."""
    cross_curvature: Float[Array, " rows"]
    """This is a b d^2f/(da db)."""


def _log_slope(copula: Copula, hazard: Array) -> tuple[Array, Array, Array]:
    """Return g and its first two derivatives at these hazards."""
    (level, first), (_, second) = jax.jvp(partial(log_slope, copula), (hazard,), (jnp.ones_like(hazard),))
    return level, first, second


def subject_terms(copula: Copula, hazards: Float[Array, "2 rows"], exits: Bool[Array, "2 rows"]) -> SubjectTerms:
    """Compute each subject's term and its derivatives.

    `exits` flags the events and the drop-outs. A hazard is 0 before its baseline's first jump.
    """
    eps = jnp.finfo(hazards.dtype).eps
    larger = jnp.maximum(*hazards)
    smaller = jnp.minimum(*hazards)
    # Elsewhere K = a + b, to the last digit.
    joined = (jnp.abs(copula.tau) > eps) & (smaller > eps**2)
    joint = copula._joint_hazard(larger, smaller)
    level, first, second = _log_slope(copula, hazards)
    joint_level, joint_first, joint_second = _log_slope(copula, joint)

    leaves = exits[0] | exits[1]
    log_partial = level - joint_level
    elasticity = hazards * jnp.exp(log_partial)  # a dK/da and b dK/db
    # The part of the negative term that depends on K alone has this slope, and bends so in either hazard.
    slope = 1 + leaves * joint_first
    bend = leaves * joint_second - slope * joint_first
    value = jnp.where(exits[0], log_partial[0], jnp.where(exits[1], log_partial[1], 0)) - joint
    gradient = slope * elasticity - jnp.where(exits, hazards * first, 0)
    curvature = elasticity * (bend * elasticity + slope * hazards * first) - jnp.where(exits, hazards**2 * second, 0)
    return SubjectTerms(
        value=jnp.where(joined, value, -larger - smaller),
        gradient=jnp.where(joined, gradient, hazards),
        curvature=jnp.where(joined, curvature, 0),
        cross_curvature=jnp.where(joined, bend * elasticity[0] * elasticity[1], 0),
    )
