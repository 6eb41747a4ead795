"""The scores and null distributions of many two-group splits of one sample.

Each function takes arrays of a fixed capacity and a count of the entries in use, so that nodes of many sizes
share one compilation.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxcg.core._copulas import Copula
from jaxcg.core._l1 import L1
from jaxcg.core._labelings import Listed, key_words
from jaxcg.core._sample import Sample
from jaxcg.core._schedule import block_lanes
from jaxcg.core._scoring import NullTally, fill_blocks, tally_null, with_scorer
from jaxcg.core._steps import Statistic


def score_splits(
    statistic: Statistic,
    sample: Sample,
    copula: Copula,
    upper: Int[Array, "blocks rows lanes"],
    sizes: Int[Array, "blocks lanes"],
    count: Any,
    schedule: str,
) -> tuple[Float[Array, "blocks lanes"], ...]:
    """Score the first `count` blocks of splits. The first group, of `sizes` members, is where `upper` is 0."""

    def block(i: Array) -> tuple[Array, ...]:
        splits = Listed(upper[i], jnp.zeros((), upper.dtype))
        return with_scorer(statistic, sample, sizes[i], copula, schedule, lambda score: score(splits))

    return fill_blocks(block, count, len(upper))


def tally_sizes(
    key: Array,
    sample: Sample,
    copula: Copula,
    sizes: Int[Array, " capacity"],
    observed: Float[Array, " capacity"],
    count: Any,
    n_permutations: Any,
    budget: Any,
    schedule: str,
) -> NullTally:
    """For each of the first `count` sizes of the smaller side, the null distribution of L1 against `observed`.

    A size is abandoned once more than `budget` of its null values have reached the observed one.
    """
    words, lanes = key_words(key), block_lanes(schedule, len(sample.time))

    def one(i: Array) -> NullTally:
        return with_scorer(
            L1(signed=False),
            sample,
            sizes[i],
            copula,
            schedule,
            lambda score: tally_null(score, words, sample.group, observed[i], n_permutations, budget, lanes),
        )

    return fill_blocks(one, count, len(sizes))


def score_shuffled(
    statistic: Statistic,
    sample: Sample,
    copula: Copula,
    codes: Int[Array, "blocks rows lanes"],
    cuts: Int[Array, " capacity"],
    sizes: Int[Array, " capacity"],
    count: Any,
    schedule: str,
) -> Float[Array, "capacity blocks lanes"]:
    """Score the first `count` cuts of one covariate, whose `codes` each lane holds in another order."""

    def one(i: Array) -> Array:
        return with_scorer(
            statistic,
            sample,
            sizes[i],
            copula,
            schedule,
            lambda score: lax.map(lambda block: score(Listed(block, cuts[i]))[0], codes),
        )

    return fill_blocks(one, count, len(cuts))
