"""A test of groups as one object, which carries its settings and says how it is run, decided and named.

The commands, `sensitivity`, power curves and configs know a test by this class alone. A new one is a file here with a
subclass called TEST, and its name in this folder's TESTS.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import ClassVar, Literal, Self, TypeVar, dataclass_transform, get_args

import jax
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.engine.replicates import Batch, Decisions
from jaxcg.core.statistics.hazard_ratio import Ties
from jaxcg.core.statistics.rmst import SIDES
from jaxcg.inference.comparisons.least_p import USUAL_ALPHA, warn_if_out_of_reach, warn_of_too_few_draws
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.results import GroupedResult
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import MAX_STRATA, Labels, check_complete, check_groups, check_shared_horizon
from jaxcg.runtime.checks.values import check_choice, check_copula, check_positive, check_probability, check_real

T = TypeVar("T")

STATIC = {"static": True}  # marks a setting that is no number

# How each setting is checked, whichever test has it.
_CHECKS: dict[str, Callable[[str, object], object]] = {
    "horizon": check_positive,
    "alternative": lambda name, value: check_choice(name, value, tuple(SIDES)),
    "margin": check_real,
    "level": check_probability,
    "ties": lambda name, value: check_choice(name, value, get_args(Ties)),
}


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def with_settings(kind: type[T]) -> type[T]:
    """Make a test's annotations its settings: it is then immutable, and a pytree that a kernel can take."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(kind))


class GroupTest(ABC):
    name: str
    """In `method`, `tests` and results."""
    label: str
    """In a sentence: the ... test."""
    effect: ClassVar[str] = ""
    """What it estimates under an assumed copula, if it assumes one."""
    draws: ClassVar[Literal["permutations", "resamples", None]] = None
    """What its null distribution is made of."""
    most_groups: ClassVar[int] = 2
    most_strata: ClassVar[int] = MAX_STRATA
    undefined: ClassVar[str] = ""
    """Where it has no p-value."""

    @classmethod
    def settings(cls) -> tuple[str, ...]:
        return tuple(setting.name for setting in fields(cls))  # type: ignore[arg-type]

    @classmethod
    def checked(cls, **settings: object) -> Self:
        """From a user's values. Those that this test has no use for are passed over."""
        taken = {name: value for name, value in settings.items() if name in cls.settings()}
        return cls(**{name: _CHECKS[name](name, value) if name in _CHECKS else value for name, value in taken.items()})

    def subjects(
        self, time: ArrayLike, event: ArrayLike, group: ArrayLike, dropout: ArrayLike | None, strata: Labels | None
    ) -> Cohort:
        """A user's data, checked for this test. Nothing below checks them again."""
        if strata is not None and not self.most_strata:
            raise ValueError(f"strata need another test; method {self.name!r} takes none")
        data = check_groups(time, event, group, dropout, strata, self.most_groups, self.most_strata)
        if self.effect:
            check_complete(data)
        if "horizon" in self.settings():
            check_shared_horizon(vars(self)["horizon"], data)
        return data

    @abstractmethod
    def results(self, data: Cohort, copulas: Sequence[Copula], how: Resampling | None) -> Iterator[GroupedResult]:
        """The test under each copula, and then its warnings. `how` is None for a test that draws nothing."""

    def result(self, data: Cohort, copula: Copula, how: Resampling | None = None) -> GroupedResult:
        (found,) = self.results(data, [check_copula(copula)], how)
        if "level" in self.settings():
            warn_if_out_of_reach(found, self.draws, 1 - vars(self)["level"])
        elif how and self.draws and not vars(found)["exact"]:
            warn_of_too_few_draws(how.n_draws, self.draws, USUAL_ALPHA)
        return found

    @abstractmethod
    def decide(self, batch: Batch, schedule: str) -> Decisions:
        """The test of each simulated data set, in pure JAX."""
