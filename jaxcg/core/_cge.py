"""The copula-graphic estimator (CGE) of one sample, with its standard errors."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float, Shaped

from jaxcg.core._arithmetic import NATIVE, Arithmetic
from jaxcg.core._copulas import Copula
from jaxcg.core._influence import variances
from jaxcg.core._matrix import follow_group, running
from jaxcg.core._rmst import RMST
from jaxcg.core._sample import Sample, sort_sample, tie_ends
from jaxcg.core._schedule import resolve
from jaxcg.core._steps import Plan


class Curve(NamedTuple):
    """A right-continuous step curve, with one row for each subject. Tied rows are equal."""

    time: Float[Array, " n"]
    """The times, ascending."""
    survival: Float[Array, " n"]
    """The estimate at each."""
    standard_error: Float[Array, " n"]
    """By the infinitesimal jackknife."""


def counted(sample: Sample, of: str) -> Sample:
    """The sample whose events are what `of` counts. The order stays: at a tie, true events leave first."""
    if of not in ("survival", "censoring"):
        raise ValueError(f"of must be 'survival' or 'censoring', got {of!r}")
    return sample if of == "survival" else sample._replace(event=~sample.event & (sample.remaining > 0))


def sorted_curve(sample: Sample, copula: Copula, horizon: Any = None, schedule: str = "auto") -> tuple[Array, ...]:
    """The estimate after each row. With a horizon, also its standard error, and that of the RMST up to there."""
    parallel = resolve(schedule) == "vmap"
    plan = Plan(sums=0, curves=True, jumps=horizon is not None)

    def estimate(copula: Copula, arithmetic: Arithmetic) -> tuple[Array, ...]:
        group = follow_group(copula, arithmetic, sample.remaining > 0, sample.event, plan, parallel)
        if horizon is None:
            return (group.survival,)
        curve, area = variances(group, RMST(horizon).weights(sample)[0], partial(running, parallel=parallel))
        return group.survival, jnp.sqrt(jnp.maximum(curve, 0)), horizon * jnp.sqrt(jnp.maximum(area.sum(), 0))

    return copula._in_range(sample.n, sample.time.dtype, NATIVE, estimate)


@partial(jax.jit, static_argnames="of")
def copula_graphic(
    time: Shaped[ArrayLike, " n"],
    event: Shaped[ArrayLike, " n"],
    copula: Copula,
    *,
    of: Literal["survival", "censoring"] = "survival",
) -> Curve:
    """The CGE of survival or of censoring, for rows in any order and in the dtype of `time`.

    Examples
    --------
    >>> from jaxcg.core import Clayton
    >>> curve = copula_graphic(jnp.array([1.0, 2, 3, 4]), jnp.array([1, 0, 1, 0]), Clayton(tau=0.5))
    >>> [round(s, 3) for s in curve.survival.tolist()]
    [0.75, 0.75, 0.269, 0.269]
    """
    sample = counted(sort_sample(time, event), of)
    survival, error, _ = sorted_curve(sample, copula, horizon=1.0)
    ends = tie_ends(sample.time)
    return Curve(sample.time, survival[ends], error[ends])
