"""The copula-graphic estimator (CGE) of one sample, with its standard errors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float, Shaped

from jaxcg.core._arithmetic import NATIVE, Arithmetic
from jaxcg.core._estimator import Jump, area_variance, curve_moments
from jaxcg.core._matrix import follow_group, running_sum
from jaxcg.core.copulas import Copula, noise_of
from jaxcg.core.sample import Sample, sort_sample, tie_ends
from jaxcg.core.schedule import resolve
from jaxcg.core.statistic import Group
from jaxcg.registry import Of


class Curve(NamedTuple):
    """A right-continuous step curve, with one row for each subject. Tied rows are equal."""

    time: Float[Array, " n"]
    """The times, ascending."""
    survival: Float[Array, " n"]
    """The estimate at each."""
    standard_error: Float[Array, " n"]
    """By the infinitesimal jackknife."""


def counted(sample: Sample, of: str) -> Sample:
    """The sample whose events are what the copula's part of `of` counts. At a tie, true events still leave first."""
    if of not in get_args(Of):
        raise ValueError(f"of must be 'survival', 'censoring' or 'dropout', got {of!r}")
    if of == "survival":
        return sample
    if sample.dropout is None:
        return sample._replace(event=~sample.event & (sample.remaining > 0))
    return sample._replace(event=sample.dropout, dropout=sample.event)


def _with_administrative(group: Group, sample: Sample, parallel: bool) -> list[Group]:
    """The drop-outs' curve times the administrative one, twice: with the errors of each, which are uncorrelated."""
    at_risk = jnp.maximum(group.at_risk, 1).astype(sample.time.dtype)
    leaves = group.leaves & ~sample.event & ~sample.dropout
    kept = jnp.where(leaves, 1 - 1 / at_risk, 1)
    other = jnp.exp(running_sum(jnp.log(kept), parallel))
    survival, (decay, drift, kick, covariance, variance) = group.survival * other, group.jump
    fall = jnp.where(survival > 0, survival / jnp.append(1, survival[:-1]), 0)
    scaled = Jump(decay * kept, drift * other, kick * other, covariance * other, variance * other**2)
    own = Jump(
        fall, 0 * fall, jnp.where(leaves, -survival, 0), 0 * fall, jnp.where(leaves, survival**2 * noise_of(at_risk), 0)
    )
    return [group._replace(survival=survival, jump=jump) for jump in (scaled, own)]


def read_curve(sample: Sample, copula: Copula, of: str, schedule: str, read: Callable[[list[Group]], Any]) -> Any:
    """Call `read` with the curve, once for each uncorrelated source of its error."""
    sample, parallel = counted(sample, of), resolve(schedule) != "stream"

    def follow(copula: Copula, arithmetic: Arithmetic) -> Any:
        group = follow_group(sample, sample.remaining > 0, copula, arithmetic, parallel)
        mixed = of == "censoring" and sample.dropout is not None
        return read(_with_administrative(group, sample, parallel) if mixed else [group])

    return copula._in_range(sample.n, sample.time.dtype, NATIVE, follow)


def root(variance: Any) -> Array:
    """With a derivative at 0 too."""
    return jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))


def sorted_survival(sample: Sample, copula: Copula, of: str = "survival", schedule: str = "auto") -> Array:
    """The estimate after each row."""
    return read_curve(sample, copula, of, schedule, lambda parts: parts[0].survival)


def sorted_errors(sample: Sample, copula: Copula, of: str = "survival", schedule: str = "auto") -> Array:
    """Its standard error."""

    def variance(parts: list[Group]) -> Any:
        return sum(curve_moments(part.jump, part.running).xx for part in parts)

    return root(read_curve(sample, copula, of, schedule, variance))


def area_error(sample: Sample, copula: Copula, horizon: Any, of: str = "survival", schedule: str = "auto") -> Array:
    """The standard error of the area under it, up to the horizon."""
    widths = jnp.diff(jnp.minimum(sample.time / horizon, 1), append=1)  # in horizons, so that squares cannot overflow

    def variance(parts: list[Group]) -> Any:
        return sum(area_variance(part.jump, part.running, widths).sum() for part in parts)

    return horizon * root(read_curve(sample, copula, of, schedule, variance))


@partial(jax.jit, static_argnames="of")
def copula_graphic(
    time: Shaped[ArrayLike, " n"],
    event: Shaped[ArrayLike, " n"],
    copula: Copula,
    *,
    of: Of = "survival",
    dropout: Shaped[ArrayLike, " n"] | None = None,
) -> Curve:
    """The CGE of survival or of censoring, for rows in any order and in the dtype of `time`.

    `dropout` flags the censorings that depend on survival; by default all do.

    Examples
    --------
    >>> from jaxcg.core import Clayton
    >>> curve = copula_graphic(jnp.array([1.0, 2, 3, 4]), jnp.array([1, 0, 1, 0]), Clayton(tau=0.5))
    >>> [round(s, 3) for s in curve.survival.tolist()]
    [0.75, 0.75, 0.269, 0.269]
    """
    sample = sort_sample(time, event, dropout=dropout)
    ends = tie_ends(sample.time)
    return Curve(sample.time, sorted_survival(sample, copula, of)[ends], sorted_errors(sample, copula, of)[ends])
