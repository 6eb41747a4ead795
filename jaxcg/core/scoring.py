"""Scoring labelings under any schedule, and turning scores into p-values."""

import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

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
from jaxcg.core.schedule import block_lanes, over_batch, resolve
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
    stratum: Any = None,
) -> Any:
    """The scores of `count` labelings from number `start` on, in arrays with a last axis of `capacity`.

    A statistic with `n_groups` scores each of these against the rest, and its arrays get an axis for them.
    """
    words, lanes = key_words(key, stratum), min(block_lanes(schedule, len(sample.time)), capacity)

    def scores(members: Array, size: Array, ahead: Any = None, swap: Any = None) -> Any:
        def use(score: Scorer) -> Any:
            def block(i: Array) -> Any:
                own = score(draw(words, start + i * lanes, lanes, members)._replace(ahead=ahead))
                return own if swap is None else jax.tree.map(partial(jnp.where, swap), own.swapped(), own)

            return (
                block(jnp.int32(0))
                if lanes == capacity
                else fill_blocks(block, -(-count // lanes), -(-capacity // lanes))
            )

        found = with_scorer(Comparison(statistic, sample, copula, size), schedule, use)
        return jax.tree.map(lambda column: column.ravel()[:capacity], found)

    if not (n_groups := getattr(statistic, "n_groups", None)):
        tracked = smaller_group(sample)
        return scores(tracked.members, tracked.size, swap=tracked.is_second)
    # Groups draw from the smallest up, so that two get the labelings that `smaller_group` gives them.
    members, codes = sample.members(n_groups), jnp.arange(n_groups)
    sizes = members.sum(axis=1, dtype=jnp.int32)
    earlier = (sizes < sizes[:, None]) | (sizes == sizes[:, None]) & (codes < codes[:, None])
    return over_batch(
        lambda own: scores(*own), (members, sizes, (earlier * sizes).sum(axis=1, dtype=jnp.int32)), schedule
    )


def pool(statistic: Any, scores: Iterable[Any], shares: Iterable[Any]) -> Any:
    """The strata's scores as one, each weighted by its share of the subjects. For NumPy or JAX arrays."""
    weighted = (jax.tree.map(partial(operator.mul, share), own) for own, share in zip(scores, shares, strict=True))
    return statistic.conclude(reduce(lambda total, own: total.plus(own), weighted))


class Scored(NamedTuple):
    scores: Any
    """Of the observed labeling and then of the random ones."""
    follow_up: Array
    """The earliest last time of any group in any stratum; negative if one is empty."""


def score_all(
    key: Array,
    statistic: Statistic,
    subjects: Callable[..., Sample],
    copula: Copula,
    n_permutations: int,
    schedule: str,
    strata: Any = None,
    n_strata: int | None = None,
) -> Scored:
    """Permute within each stratum. `subjects(keep=)` sorts some of the rows."""
    if n_permutations < 1:
        raise ValueError(f"n_permutations must be at least 1, got {n_permutations}")
    if (strata is None) != (n_strata is None):
        raise ValueError("strata, coded from 0, and their number n_strata go together")

    def run(schedule: str, *given: Any) -> Any:
        def score(key: Array, statistic: Statistic, sample: Sample, copula: Copula, stratum: Any) -> Any:
            return score_range(
                key, statistic, sample, copula, 0, n_permutations + 1, n_permutations + 1, schedule, stratum
            )

        # Under a caller's vmap, streams run in turn: batching one would make it compute both sides of each branch.
        return (sequential_vmap(score) if resolve(schedule) == "stream" else score)(*given)

    def one(stratum: Any) -> tuple[Any, Array, Array]:
        sample = subjects(keep=True if stratum is None else jnp.asarray(strata) == stratum)
        on = {own: partial(run, own, key, statistic, sample, copula, stratum) for own in ("stream", "wide", schedule)}
        # The platform is known only at lowering, which may be for another machine.
        scores = lax.platform_dependent(cpu=on["stream"], default=on["wide"]) if schedule == "auto" else on[schedule]()
        return scores, sample.n / len(sample.time), sample.follow_up(getattr(statistic, "n_groups", 2))

    if n_strata is None:
        scores, _, follow_up = one(None)
        return Scored(pool(statistic, [scores], [1]), follow_up)
    scores, shares, follow_up = lax.map(one, jnp.arange(n_strata))
    each = (jax.tree.map(operator.itemgetter(i), scores) for i in range(n_strata))
    # A row whose code is out of range belongs to no stratum, and must not be dropped silently.
    complete = jnp.isin(jnp.asarray(strata), jnp.arange(n_strata)).all()
    return Scored(pool(statistic, each, shares.astype(follow_up.dtype)), jnp.where(complete, follow_up.min(), -1))


def tie_floor(value: Any) -> Any:
    """The least statistic that counts as at least `value`: rounding must not split exact ties."""
    relative, absolute = (1e-10, 1e-13) if value.dtype == np.float64 else (1e-5, 1e-6)
    return value * (1 - relative * (2 * (value > 0) - 1).astype(value.dtype)) - absolute


def pvalue_of(exceedances: Any, n_permutations: Any) -> Any:
    """(1 + exceedances) / (1 + n_permutations), for a floating-point count."""
    # XLA would multiply by the rounded reciprocal of a constant, and 10 / 200 would miss p <= 0.05.
    return (1 + exceedances) / ((1 + exceedances) + abs(n_permutations - exceedances))


def pvalue_and_error(observed: Any, null: Any) -> tuple[Any, Any]:
    """The p-value and its Monte Carlo standard error, for NumPy or JAX arrays."""
    pvalue = pvalue_of((null >= tie_floor(observed)).sum().astype(null.dtype), len(null))
    return pvalue, (pvalue * (1 - pvalue) / len(null)) ** 0.5
