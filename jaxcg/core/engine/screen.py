"""Deciding a study's tests on a CPU in float32, wherever no rounding could change the decision.

Up to four assumed copulas share each draw and each group's share still observed. A test that this leaves
open is run again in float64.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcg.core.engine.labelings import Drawn, draw
from jaxcg.core.engine.statistic import Comparison, Score, ScreenedStatistic
from jaxcg.core.engine.stopping import BLOCK, OPEN, Stopping
from jaxcg.core.engine.stream import Both, Walk
from jaxcg.core.engine.tally import NullTest
from jaxcg.core.numerics.arithmetic import ROUGH, Plain
from jaxcg.core.numerics.hints import one_kernel
from jaxcg.core.numerics.loops import item_at

T = TypeVar("T")

MOST_ROWS = 4096
TOGETHER = 4


class _RoughWalk(Walk):
    """The walk in float32, with a row of curves for each copula."""

    uses_table = False  # to compute an increment takes less time than to gather it

    def __init__(self, comparison: Comparison) -> None:
        copulas = jax.tree.map(lambda leaf: leaf.astype(jnp.float32)[:, None], comparison.copula)
        super().__init__(comparison._replace(copula=copulas), Plain(ROUGH), jnp.float32)
        self.weights = self.weights.astype(jnp.float32)
        self.rough_inverse = copulas._rough_inverse(Plain(ROUGH))

    def spread(self, by_lane: T) -> T:
        return jax.tree.map(lambda lanes: jnp.broadcast_to(lanes, (len(self.copula.theta), BLOCK)), by_lane)

    def put(self, is_first: Array, new: T, pair: Both[T]) -> Both[T]:
        if self.needs.variances:  # a slope needs all its digits
            return super().put(is_first, new, pair)

        def moved(flag: Array, old: T) -> T:
            return jax.tree.map(lambda new, old: old + jnp.where(flag, new - old, 0), new, old)

        # A choice between new and old compiles to a masked store, which is slow on AMD's processors before Zen 4.
        return moved(is_first, pair[0]), moved(~is_first, pair[1])

    def inverse(self, total: Array) -> tuple[Array, Array]:
        return super().inverse(total) if self.needs.variances else (self.rough_inverse(total), total)


def rough_scorer(comparison: Comparison) -> Callable[[Drawn], Score]:
    """A function from a block of labelings to their scores, as (lanes, copulas)."""
    walk = _RoughWalk(comparison).sums
    if comparison.statistic.needs.one_kernel == "sums":
        walk = one_kernel(walk)

    def score(labelings: Drawn) -> Score:
        sums = {name: total.T.astype(comparison.sample.time.dtype) for name, total in walk(labelings).items()}
        return comparison.statistic.finish(sums, comparison)

    return score


class Screened(NamedTuple):
    """For each copula."""

    verdict: Array
    """OPEN where rounding could change it, or its direction."""
    signed: Array


class _Bounds(NamedTuple):
    drawn: Array
    observed: Score
    counts: Array
    """For each copula, of the labelings that are sure to reach the observed value, and of those that might."""
    verdicts: Array
    """By each count. More exceedances never turn acceptance into rejection, so the true verdict lies between."""


def screen(statistic: ScreenedStatistic, test: NullTest, stopping: Stopping) -> Screened:
    """`test` has its copulas along an axis."""
    comparison, applies = statistic.for_screen(test.comparison)
    applies &= comparison.copula._fits(comparison.sample.n, jnp.float32)
    score = rough_scorer(comparison)

    def add_block(bounds: _Bounds) -> _Bounds:
        labelings = draw(test.words, bounds.drawn, BLOCK, test.members)
        scores = score(labelings)
        observed = jax.tree.map(lambda new, old: jnp.where(bounds.drawn == 0, new[0], old), scores, bounds.observed)
        gap = scores.value - statistic.observed(observed)
        doubt = statistic.rounding(scores, scores.value) + statistic.rounding(observed, statistic.observed(observed))
        is_null = (labelings.number > 0) & (labelings.number <= stopping.n_permutations)
        counts = bounds.counts + (jnp.stack([gap > doubt, ~(gap < -doubt)]) & is_null[:, None]).sum(
            axis=1, dtype=jnp.int32
        )
        verdicts = jnp.where(bounds.verdicts == OPEN, stopping.verdict(counts, bounds.drawn + BLOCK), bounds.verdicts)
        return _Bounds(bounds.drawn + BLOCK, observed, counts, verdicts)

    none = jnp.zeros((2, len(applies)), jnp.int32)
    shapes = jax.eval_shape(lambda: item_at(score(draw(test.words, 0, BLOCK, test.members)), 0))
    start = _Bounds(jnp.int32(0), jax.tree.map(jnp.zeros_like, shapes), none, none + OPEN)
    run = partial(lax.while_loop, lambda bounds: (applies & (bounds.verdicts == OPEN)).any(), add_block)
    _, observed, _, verdicts = (one_kernel(run) if statistic.needs.one_kernel == "score" else run)(start)
    direction = statistic.direction(observed)
    is_sure = (verdicts[0] == verdicts[1]) & (
        (verdicts[0] > 0) | (abs(direction) > statistic.rounding(observed, direction))
    )
    return Screened(jnp.where(applies & is_sure, verdicts[0], OPEN), direction)
