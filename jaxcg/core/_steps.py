"""What a schedule shows a statistic at each subject, and what a statistic must provide.

A statistic is written once, as elementwise terms that are summed over the sorted subjects. The streaming
schedule calls `terms` for one subject and many labelings; the matrix schedule for all subjects of one labeling.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxcg.core._arithmetic import Arithmetic
from jaxcg.core._copulas import Copula
from jaxcg.core._sample import Sample

Running = Callable[[Array, Array], tuple[Array, Array]]
"""`running(decay, add)` follows x <- decay * x + add from 0, and returns x before and after the subject."""


class Jump(NamedTuple):
    """How an event changes each subject's influence on the curve. (1, 0, 0) where the group has no event."""

    decay: Array
    """phi'(S before) / phi'(S after)."""
    after: Array
    """phi'((R - 1) / size) / phi'(S after)."""
    before: Array
    """phi'(R / size) / phi'(S after)."""

    def where(self, happens: Array) -> "Jump":
        return Jump(*(jnp.where(happens, value, idle) for value, idle in zip(self, (1, 0, 0), strict=True)))


class Group(NamedTuple):
    """One group as a subject leaves the risk set."""

    size: Array
    at_risk: Array
    """R, the members at risk just before."""
    leaves: Array
    """Whether the subject is a member."""
    survival: Any = None
    """The group's curve just after, for statistics that ask for curves."""
    jump: Any = None
    """A `Jump`, for statistics that ask for jumps."""


class Plan(NamedTuple):
    """What a statistic needs, so that a schedule can skip the rest."""

    sums: int
    """The number of terms."""
    curves: bool = False
    jumps: bool = False
    """If set, the statistic promises that its terms and running values move at events only."""
    running: int = 0
    """The number of calls to `running`."""


class Statistic(Protocol):
    """A two-sample statistic: a pytree of its parameters."""

    @property
    def plan(self) -> Plan: ...

    def weights(self, sample: Sample) -> tuple[Any, Array]:
        """The per-row arrays that `terms` needs, and the number of leading rows that can contribute."""

    def terms(self, first: Group, second: Group, weights: Any, running: Running) -> tuple[Array, ...]:
        """One subject's contribution to each sum."""

    def finish(self, sums: tuple[Array, ...], sample: Sample) -> tuple[Array, ...]:
        """The value, large against the null, and then any details."""


def generator_values(
    copula: Copula, arithmetic: Arithmetic, at_risk: Array, size: Array, slopes: bool
) -> tuple[Array, ...]:
    """An event's increment of the generator sum and, if asked, |phi'| after and before it, as numbers."""
    at_risk, size = (jnp.maximum(count, 1).astype(copula.theta.dtype) for count in (at_risk, size))
    logs = [copula._log_increment(at_risk, size)]
    if slopes:
        # Nobody is left for the slope at 0 to act on.
        logs += [jnp.where(at_risk > 1, copula._log_slope(at_risk - 1, size), -jnp.inf)]
        logs += [copula._log_slope(at_risk, size)]
    return tuple(arithmetic.from_log(log) for log in logs)


def jump_of(arithmetic: Arithmetic, old_slope: Array, slope: Array, after: Array, before: Array) -> Jump:
    """The jump from the slopes of phi's inverse around an event, and of phi at its two risk-set shares."""
    decay = arithmetic.to_real(arithmetic.divide(slope, old_slope))
    # Convexity bounds the decay by 1. It is undefined only where there is no influence to decay.
    ratios = (arithmetic.to_real(arithmetic.multiply(slope, value)) for value in (after, before))
    return Jump(jnp.where(decay < 1, decay, 1), *ratios)
