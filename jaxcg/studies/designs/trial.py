"""The design of a two-arm trial, from its accrual to its last look."""

import json
import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache, partial
from typing import Any, Self

import jax
import numpy as np

from jaxcg.core.copulas.families import are_built_in
from jaxcg.core.numerics.hints import one_kernel
from jaxcg.core.numerics.schedule import streams
from jaxcg.core.sampling.survival import Survival, time_of
from jaxcg.core.sampling.trials import Course, Protocol, run_trial
from jaxcg.runtime.checks.values import check_copulas, check_positive, check_real, for_each_group
from jaxcg.studies.designs.checks import check_looks, check_pair, check_pieces, check_strata, is_list
from jaxcg.studies.designs.design import Draw, Outline, TwoArms
from jaxcg.studies.designs.expected import dropout_rates, expected_events

# The least and the greatest Weibull shape. Outside them, times under the largest effect leave the floating-point range.
_SHAPES = 0.1, 100.0
# The parameters that may differ between the arms, each with the bound that it must stay below.
BY_ARM = {"follow_up": math.inf, "dropout_rate": math.inf, "dropout_share": 1.0}
MOST_OVERRUN = 1.1  # With at most so many times the planned events, the final boundary still nearly keeps its level.
TABLES = "hazard", "strata", "accrual_rate"  # the parameters that are lists of pairs


class UnreachableEventsError(ValueError):
    """A trial waits for more events than its subjects can be expected to have."""


@dataclass(frozen=True)
class Trial(TwoArms):
    """How to simulate a two-arm trial: its accrual, survival, dependent drop-out and looks.

    It goes wherever a `Design` goes. The effect is the second arm's log hazard ratio. Tests apply their copula to
    the drop-outs alone. All times and rates share one unit of time.

    Parameters
    ----------
    n1, n2 : int
        The sizes of the arms. The first is the control.
    copula : Copula or pair of them
        The true dependence between the event time and the drop-out time within a stratum, for both arms or for each.
    median : float, optional
    shape : float
        The median and the shape of the first arm's Weibull survival times. A shape of 1 is exponential.
    hazard : list of (from when, rate), optional
        In place of those two: the first arm's hazard, which is constant in pieces of the time since entry.
    cured : float
        The share of the first arm that never has the event. `median` or `hazard` describes the others. The effect
        multiplies the hazard of the whole arm, so it changes this share too. With `strata`, these parameters describe a
        stratum whose ratio is 1.
    delay : float
        The effect starts this long after a subject's entry.
    strata : list of (share, hazard ratio), optional
        Each stratum has its share of each arm, and that multiple of the arm's hazard. The tests are then stratified.
    accrual : float
        Subjects enter uniformly over this period.
    accrual_rate : float or list of (from when, rate), optional
        In its place: how many subjects enter in a unit of time. Accrual ends when the rates add up to ``n1 + n2``.
    dropout_share : float or pair of floats, optional
        The share of the enrolled subjects who are seen to drop out by the final analysis if there is no effect, for
        both arms or for each.
    dropout_rate : float or pair of floats
        In its place: the constant hazard of dropping out. It is latent, since an event hides a later drop-out. So the
        stronger the dependence, the fewer drop-outs are seen at a given rate.
    events : int or list of int, optional
        The analysis waits for this many events. A list plans a look at each of its numbers, and the last is the final
        analysis. A subject who has not entered by then is censored at time 0. If the events never come, everyone is
        followed until nothing more happens, with a warning.
    follow_up : float or pair of floats, optional
        The final analysis comes this long after accrual ends, or later if it waits for `events` too. A pair follows
        the two arms for different times.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.Trial(100, 100, jaxcg.Clayton(tau=0.5), median=12, accrual=18, events=120, dropout_share=0.1)
    >>> data = trial.sample(effect=-0.4, key=0)
    >>> list(data), int(data.event.sum())
    (['time', 'event', 'group', 'dropout'], 120)
    """

    median: float | None = None
    accrual: float = 0.0
    follow_up: Any = None
    dropout_rate: Any = 0.0
    shape: float = 1.0
    delay: float = 0.0
    _: KW_ONLY
    events: Any = None
    hazard: Any = None
    cured: float = 0.0
    strata: Any = None
    accrual_rate: Any = None
    dropout_share: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(self._checked())
        self._check_together()
        self._check_events_can_come()
        self._check_overrun()

    def _checked(self) -> dict[str, Any]:
        """Check each parameter by itself, and return it in numbers and tuples."""
        first, second = for_each_group(check_copulas(self.copula))  # Two equal ones are one, and draw the same data.
        checked: dict[str, Any] = {"copula": first if first == second else (first, second)}
        checked["shape"] = check_real("shape", self.shape)
        if not _SHAPES[0] <= checked["shape"] <= _SHAPES[1]:
            raise ValueError(f"shape must lie from {_SHAPES[0]:g} to {_SHAPES[1]:g}; got {self.shape!r}")
        for name in ("accrual", "delay", "cured"):
            checked[name] = check_real(name, getattr(self, name))
            if checked[name] < 0:
                raise ValueError(f"{name} must be at least 0; got {checked[name]:g}")
        if checked["cured"] >= 1:
            raise ValueError(f"cured must be a share below 1; got {self.cured:g}")
        for name, pair in self._pairs().items():
            if pair is not None:
                checked[name] = pair if is_list(getattr(self, name)) else pair[0]
        if self.median is not None:
            checked["median"] = check_positive("median", self.median)
        for name in ("hazard", "accrual_rate"):
            if getattr(self, name) is not None:
                checked[name] = check_pieces(name, getattr(self, name))
        if self.strata is not None:
            checked["strata"] = check_strata(self.strata)
        if self.events is not None:
            looks = check_looks(self.events, self.n1 + self.n2)
            checked["events"] = looks if len(looks) > 1 else looks[0]
        return checked

    def _check_together(self) -> None:
        """Refuse parameters that say one thing twice, or that leave something unsaid."""
        if (self.median is None) == (self.hazard is None):
            raise ValueError("give either median or hazard, to say how the first arm survives")
        if self.hazard and self.shape != 1:
            raise ValueError("shape belongs to median; a hazard in pieces has none")
        if self.accrual_rate and self.accrual:
            raise ValueError("give either accrual or accrual_rate, since the rates and the sizes set the length")
        if self.accrual_rate and self.accrual_rate[-1][1] == 0:
            raise ValueError("the last accrual_rate must be above 0, since it holds until everyone has entered")
        if self.dropout_share is not None and np.any(self.dropout_rate):
            raise ValueError("give either dropout_share or dropout_rate, since the one sets the other")
        if self.events is None and self.follow_up is None:
            raise ValueError("give follow_up, events or both, to say when the trial is analysed")
        if self.events is None and not (self.accrual or self.accrual_rate or np.min(self.follow_up)):
            raise ValueError("accrual and follow_up are both 0, so nobody is followed")

    def _check_events_can_come(self) -> None:
        """Refuse planned events that cannot come even if the treatment does nothing.

        A cured share, a hazard that ends, or a stated share of drop-outs can rule them out. A trial that has only a
        `median` and a `dropout_rate` is simulated all the same, and reports how often it falls short of its events.
        """
        if self.events is not None and (self.cured or self.hazard or self.dropout_share):
            planned, most = self._looks[-1], self._expected_events(0, ever=True)
            if most < planned - 0.5:
                raise UnreachableEventsError(
                    f"events = {planned:,} cannot be reached: even without an effect, only about {most:,.0f} of the "
                    f"{self.n1 + self.n2:,} subjects ever have the event before they drop out. Plan fewer events, or "
                    "more subjects"
                )

    def _check_overrun(self) -> None:
        """Refuse a follow-up that would take the final analysis far past the events that its boundary is made for."""
        if len(self._looks) > 1 and self.follow_up is not None:
            planned, expected = self._looks[-1], self._expected_events(0)
            if expected > MOST_OVERRUN * planned:
                raise ValueError(
                    f"follow_up would bring about {expected:,.0f} events by the final analysis, but the looks' "
                    f"boundaries would be those for {planned:,}, and would not keep their level. Plan about "
                    f"{expected:,.0f} events for the last look, or leave follow_up out"
                )

    def _expected_events(self, effect: float, ever: bool = False) -> float:
        """Return the mean events by the final analysis or, with `ever`, if everyone is followed to the end."""
        return expected_events(_protocol(self), effect, ever)

    @property
    def _looks(self) -> tuple[int, ...]:
        """The planned events of each look. There are none if the follow-up alone sets the date of the analysis."""
        if self.events is None:
            return ()
        return self.events if isinstance(self.events, tuple) else (self.events,)

    def _outline(self) -> Outline:
        return Outline(self.copula, self._looks, self.strata is not None)

    def _resized(self, n1: int, n2: int) -> Self:
        """Return the trial with other arm sizes. Each look's events stay the same share of the subjects, rounded up."""
        looks = [-(-events * (n1 + n2) // (self.n1 + self.n2)) for events in self._looks]
        return replace(self, n1=n1, n2=n2, events=looks or None)

    def _pairs(self) -> dict[str, Any]:
        """Return the settings that may differ between the arms, each as a pair or None."""
        values = {name: getattr(self, name) for name in BY_ARM}
        return {
            name: value if value is None else check_pair(name, value, BY_ARM[name]) for name, value in values.items()
        }

    def _sampler(self, rows: int) -> tuple[Draw, dict[str, Any]]:
        return Draw(_run_at_once, (("n", rows),)), {"protocol": _protocol(self)}

    def _scenario(self, effect: float) -> dict[str, Any]:
        first, second = for_each_group(self.copula)
        scenario: dict[str, Any] = {"n1": self.n1, "n2": self.n2, "copula": first.family, "tau": first.tau}
        scenario |= {"copula2": None, "tau2": None}
        if isinstance(self.copula, tuple):
            scenario |= {"copula2": second.family, "tau2": second.tau}
        scenario |= {name: getattr(self, name) for name in ("median", "shape", "delay", "accrual")}
        for name, pair in self._pairs().items():
            scenario[f"{name}1"], scenario[f"{name}2"] = pair or (None, None)
        *interim, final = self._looks or [None]
        # A scenario holds only numbers and text, so a list is written as JSON.
        lists = {name: getattr(self, name) for name in TABLES} | {"interim_events": interim}
        scenario |= {name: json.dumps(value) if value else None for name, value in lists.items()}
        return scenario | {"cured": self.cured or None, "target_events": final, "effect": effect}

    def _censors_unequally(self) -> bool:
        differ = any(pair is not None and pair[0] != pair[1] for pair in self._pairs().values())
        return differ or isinstance(self.copula, tuple)


def _run_at_once(key: jax.Array, effect: float, protocol: Protocol, n: int) -> Course:
    """Draw a trial. On a CPU its many short operations become one native function, which is twice as fast."""
    run = partial(run_trial, key, effect, protocol, n)
    return one_kernel(run)() if streams() and are_built_in(protocol) else run()


@lru_cache(maxsize=1024)  # Finding the hazards of drop-out takes longer than drawing a chunk of replicates.
def _protocol(trial: Trial) -> Protocol:
    """Restate the trial as the sampler takes it."""
    pairs = trial._pairs()
    accrual = trial.accrual
    if trial.accrual_rate:
        accrual = float(time_of(trial.accrual_rate, np.float64(trial.n1 + trial.n2)))
    strata = None
    if trial.strata:
        total = sum(share for share, _ in trial.strata)
        strata = tuple((share / total, ratio) for share, ratio in trial.strata)
    protocol = Protocol(
        copula=trial.copula,
        n1=trial.n1,
        n2=trial.n2,
        survival=Survival(trial.median, None if trial.shape == 1 else trial.shape, trial.hazard, trial.cured or None),
        delay=trial.delay,
        strata=strata,
        accrual=accrual,
        accrual_rate=trial.accrual_rate,
        dropout_rate=pairs["dropout_rate"],
        follow_up=pairs["follow_up"],
        events=np.array(trial._looks) if trial._looks else None,
    )
    if trial.dropout_share is None:
        return protocol
    return protocol._replace(dropout_rate=dropout_rates(protocol, pairs["dropout_share"]))
