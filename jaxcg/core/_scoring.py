"""Scoring labelings under either schedule, and turning scores into p-values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxcg.core import _matrix, _stream
from jaxcg.core._arithmetic import NATIVE, STREAMING
from jaxcg.core._copulas import Copula
from jaxcg.core._labelings import Labelings, draw, key_words, smaller_group
from jaxcg.core._sample import Sample
from jaxcg.core._schedule import block_lanes, resolve
from jaxcg.core._steps import Statistic

T = TypeVar("T")
Scorer = Callable[[Labelings], tuple[Array, ...]]


def with_scorer(
    statistic: Statistic, sample: Sample, size: Array, copula: Copula, schedule: str, use: Callable[[Scorer], T]
) -> T:
    """Call `use` with a function that scores blocks of labelings with `size` members."""
    scorer, real = (_stream.scorer, STREAMING) if resolve(schedule) == "stream" else (_matrix.scorer, NATIVE)
    return copula._in_range(
        sample.n,
        sample.time.dtype,
        real,
        lambda copula, arithmetic: use(scorer(statistic, sample, size, copula, arithmetic)),
    )


def score_observed(statistic: Statistic, sample: Sample, copula: Copula) -> tuple[Array, ...]:
    """The scores of the sample's own labels."""
    parallel = resolve("auto") == "vmap"
    return copula._in_range(
        sample.n,
        sample.time.dtype,
        NATIVE,
        lambda copula, arithmetic: _matrix.score_one(statistic, sample, copula, arithmetic, ~sample.group, parallel),
    )


def fill_blocks(block: Callable[[Array], Any], count: Any, capacity: int) -> Any:
    """`block(0)`, ..., `block(count - 1)` stacked in arrays of `capacity` rows. A new count needs no compilation."""
    block = jax.jit(block)  # traced once, for the shapes and for the loop
    empty = jax.tree.map(lambda s: jnp.zeros((capacity, *s.shape), s.dtype), jax.eval_shape(block, jnp.int32(0)))

    def store(i: Array, rows: Any) -> Any:
        return jax.tree.map(lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, i, 0), rows, block(i))

    return lax.fori_loop(jnp.int32(0), jnp.asarray(count, jnp.int32), store, empty)


def score_range(
    key: Array,
    statistic: Statistic,
    sample: Sample,
    copula: Copula,
    start: Any,
    count: Any,
    capacity: int,
    schedule: str,
) -> tuple[Array, ...]:
    """The scores of `count` labelings from number `start` on, in arrays of a fixed `capacity`.

    Details are those of the smaller group against the larger.
    """
    members, size, _ = smaller_group(sample)
    words, lanes = key_words(key), min(block_lanes(schedule, len(sample.time)), capacity)

    def use(score: Scorer) -> tuple[Array, ...]:
        def block(i: Array) -> tuple[Array, ...]:
            return score(draw(words, start + i * lanes, lanes, members))

        return fill_blocks(block, -(-count // lanes), -(-capacity // lanes))

    return tuple(column.ravel()[:capacity] for column in with_scorer(statistic, sample, size, copula, schedule, use))


def score_all(
    key: Array, statistic: Statistic, sample: Sample, copula: Copula, n_permutations: int, schedule: str
) -> tuple[Array, ...]:
    """The scores of the observed labeling and then of `n_permutations` random ones."""
    if n_permutations < 1:
        raise ValueError(f"n_permutations must be at least 1, got {n_permutations}")

    def run(schedule: str) -> Callable[[], tuple[Array, ...]]:
        score = partial(score_range, start=0, count=n_permutations + 1, capacity=n_permutations + 1, schedule=schedule)
        # Under a caller's vmap, streams run in turn: batching one would make it compute both sides of each branch.
        return partial(
            sequential_vmap(score) if resolve(schedule) == "stream" else score, key, statistic, sample, copula
        )

    # The platform is known only at lowering, which may be for another machine.
    return lax.platform_dependent(cpu=run("stream"), default=run("vmap")) if schedule == "auto" else run(schedule)()


def tie_floor(value: Any) -> Any:
    """The least statistic that counts as at least `value`: rounding must not split exact ties."""
    relative, absolute = (1e-10, 1e-13) if value.dtype == np.float64 else (1e-5, 1e-6)
    return value * (1 - relative) - absolute


def pvalue_of(exceedances: Any, n_permutations: Any) -> Any:
    """(1 + exceedances) / (1 + n_permutations), for a floating-point count."""
    # XLA would multiply by the rounded reciprocal of a constant, and 10 / 200 would miss p <= 0.05.
    return (1 + exceedances) / ((1 + exceedances) + abs(n_permutations - exceedances))


def pvalue_and_error(observed: Any, null: Any) -> tuple[Any, Any]:
    """The p-value and its Monte Carlo standard error, for NumPy or JAX arrays."""
    pvalue = pvalue_of((null >= tie_floor(observed)).sum().astype(null.dtype), len(null))
    return pvalue, (pvalue * (1 - pvalue) / len(null)) ** 0.5


class NullTally(NamedTuple):
    """A null distribution's running summary against one observed value."""

    observed: Array
    exceedances: Array
    runner_up: Array
    """The largest null value that does not reach the observed one."""
    total: Array
    squares: Array


def tally_null(
    score: Scorer, words: Array, members: Array, observed: Array, n_permutations: Any, budget: Any, lanes: int
) -> NullTally:
    """Tally random labelings until they are all done, or more than `budget` have reached `observed`.

    A NaN for `observed` stands for the score of `members`.
    """

    def unfinished(state: tuple[Array, NullTally]) -> Array:
        return (state[0] <= n_permutations) & (state[1].exceedances <= budget)

    def add_block(state: tuple[Array, NullTally]) -> tuple[Array, NullTally]:
        start, tally = state
        labelings = draw(words, start, lanes, members)
        values = score(labelings)[0]
        observed = jnp.where(jnp.isnan(tally.observed), values[0], tally.observed)
        counts = (labelings.number > 0) & (labelings.number <= n_permutations)
        values = jnp.where(counts, values, 0)
        reaches = counts & (values >= tie_floor(observed))
        return start + lanes, NullTally(
            observed,
            tally.exceedances + reaches.sum(dtype=jnp.int32),
            jnp.maximum(tally.runner_up, jnp.where(counts & ~reaches, values, -jnp.inf).max()),
            tally.total + values.sum(),
            tally.squares + (values**2).sum(),
        )

    zero = jnp.zeros_like(observed)
    return lax.while_loop(
        unfinished, add_block, (jnp.int32(0), NullTally(observed, jnp.int32(0), zero - jnp.inf, zero, zero))
    )[1]
