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

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine import matrix, stream
from jaxcg.core.engine.labelings import Labelings, draw, smaller_group
from jaxcg.core.engine.statistic import Comparison, Statistic
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.arithmetic import NATIVE, STREAMING, Arithmetic
from jaxcg.core.numerics.hashing import key_words
from jaxcg.core.numerics.loops import fill_blocks
from jaxcg.core.numerics.schedule import block_lanes, over_batch, resolve

T = TypeVar("T")
Scorer = Callable[[Labelings], Any]


_SCORERS = {"stream": stream.scorer, "wide": stream.wide_scorer, "vmap": matrix.scorer}


def _in_range(comparison: Comparison, schedule: str, fun: Callable[[Comparison, Arithmetic], T]) -> T:
    n = comparison.sample.n
    dtype = comparison.sample.time.dtype
    real = STREAMING if schedule == "stream" else NATIVE
    return comparison.copula._in_range(
        n, dtype, real, lambda copula, a: fun(comparison._replace(copula=copula), a), batched=schedule == "wide"
    )


def with_scorer(comparison: Comparison, schedule: str, use: Callable[[Scorer], T]) -> T:
    """Call `use` with a function that scores blocks of labelings."""
    return _in_range(comparison, resolve(schedule), lambda *given: use(_SCORERS[resolve(schedule)](*given)))


def score_observed(statistic: Statistic, sample: Sample, copula: Copula) -> Any:
    """The score of the sample's own labels."""
    score = partial(matrix.score_one, member=~sample.group, parallel=resolve("auto") != "stream")
    return _in_range(Comparison(statistic, sample, copula, None), "vmap", score)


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
    words = key_words(key, stratum)
    lanes = min(block_lanes(schedule, len(sample.time)), capacity)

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
    members = sample.members(n_groups)
    codes = jnp.arange(n_groups)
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
