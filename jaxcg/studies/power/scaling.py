"""How a design grows while a search looks for its size: by its patients, or by the events that it waits for."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.runtime.checks.values import Key, check_real
from jaxcg.runtime.user_functions import named_parameters
from jaxcg.studies.designs.design import Outline, TwoArms
from jaxcg.studies.designs.sources import Generator, Source, design_sources, generator_sources
from jaxcg.studies.designs.trial import MOST_OVERRUN, Trial, UnreachableEventsError
from jaxcg.studies.power.plan import Plan
from jaxcg.studies.power.size_search import SMALLEST, Sizes

FIRST_GUESS = 50  # the size of the larger group at which a search starts, where no design gives one


class Scaling(ABC):
    """One design at each size that a search may try."""

    @abstractmethod
    def design_at(self, size: int) -> TwoArms | Generator:
        """Return the design at this size."""

    @abstractmethod
    def source(self, size: int, effect: float) -> Source:
        """Return the scenario at this size, ready to draw from."""

    @abstractmethod
    def outline(self, effect: float) -> Outline:
        """Return what the tests need to know of the design, as it was given."""

    @abstractmethod
    def sizes(self, effect: float, plan: Plan, power: float, max_size: int) -> Sizes:
        """Say where the search starts, and how far it may go."""

    @abstractmethod
    def columns(self, size: int) -> dict[str, int]:
        """Return the columns that state this size in the table of the sizes tried."""

    @abstractmethod
    def answer(self, size: int, low: int, high: int) -> dict[str, Any]:
        """Return the result's fields for the size that was found, and for the ends of its interval."""


@dataclass(frozen=True)
class ByPatients(Scaling):
    """The size is the first group's. The second keeps the ratio of `first` to `second`, rounded up."""

    design: Any
    first: int
    second: int
    key: Key
    n_simulations: int

    def _partner(self, n1: int) -> int:
        return -(-n1 * self.second // self.first)

    def design_at(self, size: int) -> TwoArms | Generator:
        if isinstance(self.design, TwoArms):
            return self.design._resized(size, self._partner(size))
        return self.design

    def source(self, size: int, effect: float) -> Source:
        design = self.design_at(size)
        if not isinstance(design, TwoArms):
            return generator_sources(design, [effect], self.key, sizes=self.columns(size))[0]
        # All sizes up to `room` are padded to it and share a compilation. The first pilot may double the size. The
        # padding is limited, since drawing a million rows at each size takes as long as another compilation.
        room = min(2 * (self.first + self.second), 2**20 // self.n_simulations, 1024)
        return design_sources(design, [effect], self.key, room=room)[0]

    def outline(self, effect: float) -> Outline:
        return self.source(self.first, effect).outline

    def sizes(self, effect: float, plan: Plan, power: float, max_size: int) -> Sizes:
        largest = math.floor(max_size / max(self.second / self.first, 1))
        smallest = _least_with_distinct_looks(self.design._looks if isinstance(self.design, Trial) else (), self.first)
        if largest < 2 * smallest:
            ratio = f"{self.first} to {self.second}"
            raise ValueError(f"max_size = {max_size:,} leaves no room for groups in the ratio {ratio}")
        start = self.first
        needed = _schoenfeld(self.design, effect, plan, power)
        if needed:
            # The events grow about as the patients do. With a rate of accrual they grow faster, hence several rounds.
            for _ in range(3):
                events = self.design._resized(start, self._partner(start))._expected_events(effect)
                start = int(np.clip(round(start * needed / events), smallest, largest))

        def describe(size: int) -> str:
            return f"groups of {size:,} and {self._partner(size):,}"

        return Sizes(start, smallest, largest, describe, "Raise max_size, or plan for a larger effect.", bool(needed))

    def columns(self, size: int) -> dict[str, int]:
        return {"n1": size, "n2": self._partner(size)}

    def answer(self, size: int, low: int, high: int) -> dict[str, Any]:
        found: dict[str, Any] = {"n1_interval": (low, high), "n2_interval": (self._partner(low), self._partner(high))}
        design = self.design_at(size)
        if isinstance(design, Trial) and design._looks:
            found["target_events"] = design._looks[-1]
        return found | self.columns(size)


@dataclass(frozen=True)
class ByEvents(Scaling):
    """The size is the number of events at the final analysis. Each look keeps its share of them, rounded up."""

    trial: Trial
    key: Key

    def design_at(self, size: int) -> Trial:
        looks = self.trial._looks
        interim = [-(-events * size // looks[-1]) for events in looks[:-1]]
        return self._waiting_for([*interim, size])

    def _waiting_for(self, events: list[int]) -> Trial:
        """Return the trial with these looks. If its follow-up alone set the date of the analysis, they replace that."""
        follow_up = None if self.trial.events is None else self.trial.follow_up
        return replace(self.trial, events=events, follow_up=follow_up)

    def source(self, size: int, effect: float) -> Source:
        return design_sources(self.design_at(size), [effect], self.key)[0]

    def outline(self, effect: float) -> Outline:
        return self.trial._outline()

    def sizes(self, effect: float, plan: Plan, power: float, max_size: int) -> Sizes:
        looks = self.trial._looks
        smallest = _least_with_distinct_looks(looks, max(looks, default=1))
        if len(looks) > 1 and self.trial.follow_up is not None:
            by_follow_up = replace(self.trial, events=None)._expected_events(0)
            smallest = max(smallest, math.ceil(by_follow_up / MOST_OVERRUN) + 1)
        largest = self._most_events(effect)
        if largest < smallest + 2 * SMALLEST:
            raise ValueError(f"these patients have only about {largest:,} events, which leaves no room for a search")
        needed = _schoenfeld(self.trial, effect, plan, power)
        remedy = "These patients cannot be relied on for more events, so plan for more patients or a larger effect."
        start = round(needed or self.trial._expected_events(effect))
        return Sizes(start, smallest, largest, lambda size: f"{size:,} events", remedy, bool(needed))

    def _most_events(self, effect: float) -> int:
        """Return the most events that nearly every trial reaches, with the effect and without it."""
        n = self.trial.n1 + self.trial.n2
        low, high = 0, n + 1
        # A stated share of drop-outs makes their hazard depend on the planned events, so each number is tried in turn.
        while high - low > 1:
            middle = (low + high) // 2
            try:
                trial = self._waiting_for([middle])
            except UnreachableEventsError:
                high = middle
                continue
            mean = min(trial._expected_events(value, ever=True) for value in (effect, 0))
            if middle <= round(mean - 3 * math.sqrt(max(mean * (1 - mean / n), 0))):
                low = middle
            else:
                high = middle
        return low

    def columns(self, size: int) -> dict[str, int]:
        return {"n1": self.trial.n1, "n2": self.trial.n2, "target_events": size}

    def answer(self, size: int, low: int, high: int) -> dict[str, Any]:
        return {**self.columns(size), "events_interval": (low, high)}


def scaling_of(
    design: TwoArms | Generator, solve_for: str, ratio: float | None, key: Key, n_simulations: int
) -> Scaling:
    """Check that the design can grow as it is asked to."""
    if isinstance(design, TwoArms) and ratio is not None:
        raise ValueError("ratio is for a function; a design's n1 and n2 set its own")
    if solve_for == "events":
        if not isinstance(design, Trial):
            raise ValueError("solve_for='events' needs a jaxcg.Trial, since no other design waits for events")
        return ByEvents(design, key)
    if isinstance(design, TwoArms):
        return ByPatients(design, design.n1, design.n2, key, n_simulations)
    names = "key", "effect", "n1", "n2"
    if not callable(design) or len(named_parameters(design, names, "design")) < len(names):
        raise ValueError(
            f"design must be a jaxcg.Design, a Trial, or a function that names {', '.join(names)}; got {design!r}"
        )
    return ByPatients(design, *sizes_in_ratio(1 if ratio is None else ratio), key, n_simulations)


def sizes_in_ratio(ratio: float) -> tuple[int, int]:
    """Return the group sizes at which a search starts, with n2 / n1 = `ratio`."""
    if not 0.01 <= check_real("ratio", ratio) <= 100:
        raise ValueError(f"ratio must be from 0.01 to 100; got {ratio!r}")
    second, first = Fraction(ratio).limit_denominator(100).as_integer_ratio()
    scale = max(FIRST_GUESS // max(first, second), 1)
    return scale * first, scale * second


def _least_with_distinct_looks(looks: tuple[int, ...], size: int) -> int:
    """Return the smallest size that is tried, given the looks at `size`. Each must keep an event more than the last."""
    if len(looks) < 2:
        return SMALLEST
    return max(math.ceil(size / np.diff(looks).min()), SMALLEST)


def _schoenfeld(design: object, effect: float, plan: Plan, power: float) -> float | None:
    """Return the events that a trial needs by Schoenfeld's formula, or None if that does not fit the test."""
    (test,) = plan.tests
    distance = effect - math.log(vars(test).get("null_hazard_ratio", 1))
    if not isinstance(design, Trial) or not test.compares_hazards or distance == 0:
        return None
    sides = 2 if vars(test)["alternative"] == "two-sided" else 1
    balance = design.n1 * design.n2 / (design.n1 + design.n2) ** 2
    return (normal_critical_value(plan.alpha, sides) + ndtri(power)) ** 2 / (balance * distance**2)
