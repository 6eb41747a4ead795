"""What a statistic must provide, so that every schedule can score it.

A statistic is written once, as elementwise terms that are summed over the sorted subjects. The streaming
schedules call `terms` for one subject and many labelings; the matrix schedule for all subjects of one labeling.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.sample import OptionalArray, Sample

# A statistic's own NamedTuple of NumPy or JAX arrays. Its `value` is large against the null, its `signed` is positive
# when the first group lives longer, and `plus(other)` adds two strata's.
Score = Any
Weights = TypeVar("Weights")


class Needs(NamedTuple):
    """What a statistic needs, so that a schedule can skip the rest."""

    sums: tuple[str, ...]
    """The names of its terms."""
    curves: bool = False
    variances: bool = False
    """If set, the statistic promises that its terms are 0 except at events."""
    running: tuple[str, ...] = ()
    """The names of the running values that it keeps for each group."""
    largest: tuple[str, ...] = ()
    """The terms of which it wants the maximum, not the sum."""
    by_group: bool = False
    """If set, it promises that each term "first_x" reads the first group alone, and "second_x" the second alike."""
    one_kernel: Literal["score", "sums", None] = "score"
    """How much of it a CPU may compile as one native function, which holds only small and plain operations."""


class Comparison(NamedTuple):
    """All that a score depends on, but the labeling."""

    statistic: "SummedStatistic"
    sample: Sample
    copula: Copula
    size: OptionalArray = None
    """Of the group that a labeling tracks: one for all lanes, or one for each."""
    tracks_second: ArrayLike = False
    """Whether that is the second group. `terms` gets it as `first` all the same."""

    def oriented(self, signed: Array) -> Array:
        """From the tracked group's side to the first group's."""
        return jnp.where(self.tracks_second, 0 - signed, signed)


class SummedStatistic(ABC, Generic[Weights]):
    """A two-sample statistic: a pytree of its parameters."""

    needs: Needs
    n_groups: int | None = None
    """If set, each of so many groups is scored against the rest."""

    def rows(self, sample: Sample) -> Array:
        """The number of leading rows that can contribute."""
        return sample.n

    @abstractmethod
    def weights(self, comparison: Comparison) -> Weights:
        """The per-row arrays that `terms` needs."""

    @abstractmethod
    def terms(self, first: Group, second: Group, weights: Weights) -> dict[str, Array]:
        """One subject's contribution to each sum."""

    @abstractmethod
    def finish(self, sums: dict[str, Array], comparison: Comparison) -> Score:
        """A labeling's score."""

    def conclude(self, score: Score) -> Score:
        """The score that the strata's weighted sum stands for."""
        return score

    def observed(self, score: Score) -> Array:
        """The value that permuted ones must reach, if `score` is the observed labeling's."""
        return score.value


class ScreenedStatistic(SummedStatistic[Weights]):
    """One whose rounding errors in float32 are bounded, so that a study can screen its tests."""

    @abstractmethod
    def for_screen(self, comparison: Comparison) -> tuple[Comparison, Array]:
        """The comparison with weights that float32 holds, and for each of its copulas whether `rounding` is a bound."""

    @abstractmethod
    def rounding(self, score: Score, value: Array) -> Array:
        """Ten times the most by which a `value` of this float32 score, or its direction, can be off."""

    @abstractmethod
    def direction(self, score: Score) -> Array:
        """`score.signed` on the scale of its value."""


class SignedScore(NamedTuple):
    value: Array
    signed: Array

    def plus(self, other: "SignedScore") -> "SignedScore":
        return SignedScore(self.value + other.value, self.signed + other.signed)
