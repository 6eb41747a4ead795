"""What a schedule shows a statistic at each subject, and what a statistic must provide.

A statistic is written once, as elementwise terms that are summed over the sorted subjects. The streaming
schedule calls `terms` for one subject and many labelings; the matrix schedule for all subjects of one labeling.
"""

from typing import Any, NamedTuple, Protocol

from jax import Array

from jaxcg.core.copulas.base import Copula
from jaxcg.core.estimator.follow import Group
from jaxcg.core.estimator.sample import Sample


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
