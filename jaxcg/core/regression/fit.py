"""The maximum of the likelihood, and which coefficients it determines.

`maximise` whitens the covariates, hands the subjects in blocks to the search, and puts what that finds back into the
covariates' own units. Wherever an array's first axis has length 2, it is (event, drop-out).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcg.core.copulas.base import Copula
from jaxcg.core.regression.baselines import CoxSubjects, log_sums, running_sums
from jaxcg.core.regression.newton import CoxPoint, CoxRows
from jaxcg.core.regression.search import search_maximum
from jaxcg.core.regression.whitening import whiten

BLOCK_ROWS = 512  # The intermediate arrays of so many subjects stay in the processor's cache.

# Times eps and the number of exits, this is about the rounding error of the information. A ridge of that size changes
# no estimate, and keeps the search from stepping in a direction about which the data say nothing.
_RIDGE = 100
# If the ridge is more than this share of a coefficient's information, the data have not determined that coefficient.
_MOST_RIDGE_SHARE = 0.01
# At a finite maximum the last step is below eps ** 0.5, and on the way to infinity it is about 1. The power of eps
# that tells the two apart lies between them.
_MOVING_POWER = 0.3


class CoxMaximum(NamedTuple):
    """The fit at which the search for the likelihood's maximum ended."""

    coef: Float[Array, "2 p"]
    """The log hazard ratios. One that runs to infinity has the large value at which the likelihood stopped rising."""
    covariance: Float[Array, "p p"]
    """The covariance of the event's coefficients."""
    standard_error: Float[Array, " p"]
    """The standard errors of the event's coefficients."""
    center: Float[Array, " p"]
    """The mean of x."""
    log_baselines: Float[Array, "baselines rows"]
    """The logarithms of the cumulative hazards, in the row's stratum and at its time, where x is `center`.

    The event's comes first, and then that of drop-out in each group.
    """
    log_likelihood: Float[Array, ""]
    """The full log-likelihood, which has the baselines' jumps as parameters."""
    iterations: Int[Array, ""]
    """How often the likelihood was evaluated."""
    settled: Bool[Array, ""]
    """Whether the likelihood stopped rising. Nothing else means anything unless it did."""
    determined: Bool[Array, "2 p"]
    """False for a coefficient that is unused, runs to infinity, or leaves the likelihood as it is."""


def maximise(subjects: CoxSubjects, used: Bool[Array, "2 p"], copula: Copula, efron: bool) -> CoxMaximum:
    """Fit both models, each on its `used` columns, with Efron's ties or else Breslow's. `efron` is static.

    If there are more than `BLOCK_ROWS` rows, their number must be a multiple of `BLOCK_ROWS`.
    """
    length, width = subjects.x.shape
    dtype = subjects.x.dtype
    eps = float(jnp.finfo(dtype).eps)
    copula = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), copula)
    block_rows = min(length, BLOCK_ROWS)
    n_blocks = (subjects.n + block_rows - 1) // block_rows

    present = jnp.arange(length) < subjects.n
    # Newton's method doubles the correct digits, so after a step this small the coefficients have them all.
    least_step = eps**0.5
    if subjects.stratum_end is not None or subjects.groups is not None:
        # The jumps of a small stratum can lag behind the coefficients, which would cost the standard errors digits.
        least_step = eps ** (2 / 3)

    standardised, whitening = whiten(subjects.x, present, used)
    # Block by block, since XLA's GPU compiler fails on one product with a million rows.
    rotate = partial(jnp.einsum, "mpq,rp->mrq", whitening.rotation, precision="highest")
    x = lax.map(rotate, standardised.reshape(-1, block_rows, width))
    sums, counts = running_sums(subjects, efron, block_rows)
    rows = CoxRows(x, subjects.exits.reshape(2, -1, block_rows).swapaxes(0, 1), sums)

    # The search starts from no effects, where Nelson and Aalen's jumps are the best under independence.
    start = CoxPoint(jnp.zeros((2, width), dtype), -jnp.log(counts.at_risk).reshape(-1, block_rows))
    ridge = _RIDGE * eps * (subjects.exits.sum(axis=1).astype(dtype) + 1)
    state = search_maximum(rows, n_blocks, copula, start, ridge, least_step)

    def unrotated(values: Array) -> Array:
        return jnp.einsum("mpq,mq...->mp...", whitening.rotation, values, precision="highest")

    point = jax.tree.map(jnp.add, state.point, state.step)
    root = unrotated(state.covariance_root.reshape(2, width, -1))
    variance = (root**2).sum(axis=-1)
    # A step that still changes hazards where the likelihood no longer rises is on its way to infinity.
    moving = jnp.abs(unrotated(state.step.coef)) * jnp.abs(standardised).max(axis=0) > eps**_MOVING_POWER
    uninformed = variance * ridge[:, None] > _MOST_RIDGE_SHARE * (whitening.rotation**2).sum(axis=-1)
    event_root = root[0] / whitening.spread[:, None]
    totals = log_sums(sums, point.log_parts, n_blocks).reshape(length, -1)[sums.last_tied.ravel()]
    log_likelihood = state.log_likelihood
    if efron:
        totals = totals[:, : (totals.shape[1] + 1) // 2]
    else:
        # Breslow's parts are equal, and his likelihood gives each of the tied exits their whole jump.
        log_likelihood += jnp.log(counts.tied).sum()
    return CoxMaximum(
        coef=unrotated(point.coef) / whitening.spread,
        covariance=jnp.matmul(event_root, event_root.T, precision="highest"),
        standard_error=jnp.sqrt(variance[0]) / whitening.spread,
        center=whitening.center,
        log_baselines=totals.T,
        log_likelihood=log_likelihood,
        iterations=state.iterations,
        settled=state.settled,
        determined=whitening.kept & ~moving & ~uninformed,
    )
