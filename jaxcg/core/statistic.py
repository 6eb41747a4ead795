"""What a schedule shows a statistic at each subject, and what a statistic must provide.

A statistic is written once, as elementwise terms that are summed over the sorted subjects. The streaming
schedule calls `terms` for one subject and many labelings; the matrix schedule for all subjects of one labeling.
"""

from typing import Any, NamedTuple, Protocol

from jax import Array

from jaxcg.core.copulas import Copula
from jaxcg.core.sample import Sample


class Group(NamedTuple):
    """One group as a subject leaves the risk set."""

    at_risk: Array
    """R, the members at risk just before."""
    leaves: Array
    """Whether the subject is a member."""
    survival: Any = None
    """The group's curve just after, for statistics that need curves."""
    jump: Any = None
    """A `Jump`, for statistics that need variances."""
    running: Any = None
    """With it, the `Running` that holds the group's moments."""


class Needs(NamedTuple):
    """What a statistic needs, so that a schedule can skip the rest."""

    sums: tuple[str, ...]
    """The names of its terms."""
    curves: bool = False
    variances: bool = False
    """If set, the statistic promises that its terms are 0 except at events."""


class Statistic(Protocol):
    """A two-sample statistic: a pytree of its parameters."""

    @property
    def needs(self) -> Needs: ...

    def rows(self, sample: Sample) -> Array:
        """The number of leading rows that can contribute."""

    def weights(self, sample: Sample) -> Any:
        """The per-row arrays that `terms` needs."""

    def terms(self, first: Group, second: Group, weights: Any) -> dict[str, Array]:
        """One subject's contribution to each sum."""

    def finish(self, sums: dict[str, Array], sample: Sample) -> Any:
        """The score: a NamedTuple whose `value` is large against the null, and whose `swapped()` swaps the groups.

        For strata, a score has `plus(other)`, and the statistic has `conclude(score)` for the weighted sum.
        """


class SignedScore(NamedTuple):
    value: Array
    signed: Any
    """Positive when the first group lives longer."""

    def swapped(self) -> "SignedScore":
        return self._replace(signed=0 - self.signed)

    def plus(self, other: "SignedScore") -> "SignedScore":
        return SignedScore(self.value + other.value, self.signed + other.signed)


class Comparison(NamedTuple):
    """All that a score depends on, but the labeling."""

    statistic: Statistic
    sample: Sample
    copula: Copula
    size: Any
    """Of a labeling's first group: one for all lanes, or one for each."""
