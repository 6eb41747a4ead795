"""The infinitesimal-jackknife variance of the curve and of its area, in one forward pass.

Write x_i for the derivative of S(t) in the weight of subject i, and y_i for that of the area under S up to t.
The variances are the sums of x_i^2 and of y_i^2. An event scales every x_i by the jump's decay, and adds one
amount for the subject itself and another for everyone still at risk, who all share one x and one y. So the sums
can be carried along without visiting the subjects. Every factor is a ratio of slopes of the generator, which
stays in range when the slopes themselves do not.
"""

import jax.numpy as jnp
from jax import Array

from jaxcg.core._steps import Group, Running

RUNNING_VALUES = 4


def variances(group: Group, width: Array, running: Running) -> tuple[Array, Array]:
    """The variance of the curve just after each row, and what the next `width` of time adds to the area's."""
    decay, after, before = group.jump
    share = 1 / jnp.asarray(group.size, decay.dtype)
    others = (group.at_risk - 1).astype(decay.dtype)
    own, shared = -before * share, (after - before) * share
    total = own + others * shared
    # Raising all weights alike changes nothing, so the derivatives are the additions less their mean.
    squares = own**2 + others * shared**2 - total**2 * share
    x_before, x = running(decay, shared - total * share)
    y_before, _ = running(jnp.ones((), decay.dtype), x * width)
    _, xx = running(decay**2, 2 * decay * x_before * total + squares)
    _, xy = running(decay, y_before * total + xx * width)
    return xx, (2 * xy - xx * width) * width
