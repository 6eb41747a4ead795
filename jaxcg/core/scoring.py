"""Scoring labelings under either schedule, and turning scores into p-values."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxcg.core import _matrix, _stream
from jaxcg.core._arithmetic import NATIVE, STREAMING, Arithmetic
from jaxcg.core.copulas import Copula
from jaxcg.core.labelings import Labelings, draw, key_words, smaller_group
from jaxcg.core.sample import Sample
from jaxcg.core.schedule import block_lanes, resolve
from jaxcg.core.statistic import Comparison, Statistic

T = TypeVar("T")
Scorer = Callable[[Labelings], Any]


_SCORERS = {"stream": _stream.scorer, "wide": _stream.wide_scorer, "vmap": _matrix.scorer}


def _in_range(comparison: Comparison, schedule: str, fun: Callable[[Comparison, Arithmetic], T]) -> T:
    n, dtype, real = comparison.sample.n, comparison.sample.time.dtype, STREAMING if schedule == "stream" else NATIVE
    return comparison.copula._in_range(
        n, dtype, real, lambda copula, a: fun(comparison._replace(copula=copula), a), batched=schedule == "wide"
    )


def with_scorer(comparison: Comparison, schedule: str, use: Callable[[Scorer], T]) -> T:
    """Call `use` with a function that scores blocks of labelings."""
    return _in_range(comparison, resolve(schedule), lambda *given: use(_SCORERS[resolve(schedule)](*given)))


def score_observed(statistic: Statistic, sample: Sample, copula: Copula) -> Any:
    """The score of the sample's own labels."""
    score = partial(_matrix.score_one, member=~sample.group, parallel=resolve("auto") != "stream")
    return _in_range(Comparison(statistic, sample, copula, None), "vmap", score)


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
) -> Any:
    """The scores of `count` labelings from number `start` on, in arrays of a fixed `capacity`."""
    tracked, words = smaller_group(sample), key_words(key)
    lanes = min(block_lanes(schedule, len(sample.time)), capacity)

    def use(score: Scorer) -> Any:
        def block(i: Array) -> Any:
            own = score(draw(words, start + i * lanes, lanes, tracked.members))
            return jax.tree.map(partial(jnp.where, tracked.is_second), own.swapped(), own)

        if lanes == capacity:
            return block(jnp.int32(0))
        return fill_blocks(block, -(-count // lanes), -(-capacity // lanes))

    scores = with_scorer(Comparison(statistic, sample, copula, tracked.size), schedule, use)
    return jax.tree.map(lambda column: column.ravel()[:capacity], scores)


def score_all(
    key: Array, statistic: Statistic, sample: Sample, copula: Copula, n_permutations: int, schedule: str
) -> Any:
    """The scores of the observed labeling and then of `n_permutations` random ones."""
    if n_permutations < 1:
        raise ValueError(f"n_permutations must be at least 1, got {n_permutations}")

    def run(schedule: str) -> Callable[[], Any]:
        score = partial(score_range, start=0, count=n_permutations + 1, capacity=n_permutations + 1, schedule=schedule)
        # Under a caller's vmap, streams run in turn: batching one would make it compute both sides of each branch.
        return partial(
            sequential_vmap(score) if resolve(schedule) == "stream" else score, key, statistic, sample, copula
        )

    # The platform is known only at lowering, which may be for another machine.
    return lax.platform_dependent(cpu=run("stream"), default=run("wide")) if schedule == "auto" else run(schedule)()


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
