"""The copula-graphic estimator (CGE) of one sample, with its standard errors."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float, Shaped

from jaxcg.core._arithmetic import NATIVE, Arithmetic
from jaxcg.core._estimator import area_variance, curve_moments
from jaxcg.core._matrix import follow_group
from jaxcg.core.copulas import Copula
from jaxcg.core.rmst import RMST
from jaxcg.core.sample import Sample, sort_sample, tie_ends
from jaxcg.core.schedule import resolve
from jaxcg.core.statistic import Group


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


def _read(sample: Sample, copula: Copula, schedule: str, read: Callable[[Group], Array]) -> Array:
    def follow(copula: Copula, arithmetic: Arithmetic) -> Array:
        return read(follow_group(sample, sample.remaining > 0, copula, arithmetic, resolve(schedule) != "stream"))

    return copula._in_range(sample.n, sample.time.dtype, NATIVE, follow)


def sorted_survival(sample: Sample, copula: Copula, schedule: str = "auto") -> Array:
    """The estimate after each row."""
    return _read(sample, copula, schedule, lambda group: group.survival)


def sorted_errors(sample: Sample, copula: Copula, schedule: str = "auto") -> Array:
    """Its standard error."""
    variance = _read(sample, copula, schedule, lambda group: curve_moments(group.jump, group.running).xx)
    return jnp.sqrt(jnp.maximum(variance, 0))


def area_error(sample: Sample, copula: Copula, horizon: Any, schedule: str = "auto") -> Array:
    """The standard error of the area under it, up to the horizon."""
    widths = RMST(horizon).weights(sample)
    variance = _read(sample, copula, schedule, lambda group: area_variance(group.jump, group.running, widths).sum())
    return horizon * jnp.sqrt(jnp.maximum(variance, 0))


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
    ends = tie_ends(sample.time)
    return Curve(sample.time, sorted_survival(sample, copula)[ends], sorted_errors(sample, copula)[ends])
