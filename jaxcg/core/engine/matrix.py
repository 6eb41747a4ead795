"""The matrix schedule: cumulative sums over all subjects, with `vmap` over a matrix of labelings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcg.core.engine.labelings import Labelings, as_matrix
from jaxcg.core.engine.statistic import Comparison
from jaxcg.core.estimator.follow import follow_group
from jaxcg.core.numerics.arithmetic import Arithmetic


def score_one(comparison: Comparison, arithmetic: Arithmetic, member: Array, parallel: bool = True) -> Any:
    """The score of one labeling, whose members are the first group."""
    statistic, sample, copula, _ = comparison
    first, second = (follow_group(sample, side, copula, arithmetic, parallel) for side in (member, ~member))
    return statistic.finish(jax.tree.map(jnp.sum, statistic.terms(first, second, statistic.weights(sample))), sample)


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Any]:
    """A function from a block of labelings to their scores."""
    score = jax.vmap(partial(score_one, comparison, arithmetic))
    return lambda labelings: score(as_matrix(labelings, comparison.sample, comparison.size))
