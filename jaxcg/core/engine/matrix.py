"""The matrix schedule: cumulative sums over all subjects, with `vmap` over a matrix of labelings."""

from collections.abc import Callable
from functools import partial

import jax
from jax import Array

from jaxcg.core.engine.labelings import Labelings, as_matrix
from jaxcg.core.engine.statistic import Comparison, Score
from jaxcg.core.estimator.follow import follow_group
from jaxcg.core.numerics.arithmetic import Arithmetic


def score_one(comparison: Comparison, arithmetic: Arithmetic, member: Array, parallel: bool = True) -> Score:
    """The score of one labeling, whose members are the tracked group."""
    statistic, sample, copula, *_ = comparison
    first, second = (follow_group(sample, side, copula, arithmetic, parallel) for side in (member, ~member))
    terms = statistic.terms(first, second, statistic.weights(comparison))
    sums = {name: term.max() if name in statistic.needs.largest else term.sum() for name, term in terms.items()}
    return statistic.finish(sums, comparison)


def scorer(comparison: Comparison, arithmetic: Arithmetic) -> Callable[[Labelings], Score]:
    """A function from a block of labelings to their scores."""
    score = jax.vmap(partial(score_one, comparison, arithmetic))
    return lambda labelings: score(as_matrix(labelings, comparison.sample, comparison.size))
