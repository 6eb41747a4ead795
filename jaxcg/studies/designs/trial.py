"""The design of a two-arm trial, with staggered entry, drop-out and an end of study."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxcg.core.sampling.trials import sample_trial
from jaxcg.runtime.checks.values import check_count, check_real
from jaxcg.studies.designs.design import Draw, TwoArms, check_pair

# The least and the greatest Weibull shape. Outside them, times under the largest effect leave the floating-point range.
_SHAPES = 0.1, 100.0


@dataclass(frozen=True)
class Trial(TwoArms):
    """How to simulate a two-arm trial with staggered entry, dependent drop-out and an end of study.

    It goes wherever a `Design` goes. The effect is the second arm's log hazard ratio. Tests apply their copula to
    the drop-outs alone.

    Parameters
    ----------
    n1, n2 : int
        The sizes of the arms.
    copula : Copula
        The true dependence between the event time and the drop-out time.
    median : float
        The first arm's median survival time. Its unit is that of all other times and rates.
    accrual : float
        Subjects enter uniformly over this period.
    follow_up : float or pair of floats, optional
        The analysis comes this long after accrual ends. A pair follows the two arms for different times.
    dropout_rate : float or pair of floats
        The hazard of dropping out, for both arms or for each.
    shape : float
        Of the Weibull survival times; 1 is exponential.
    delay : float
        The effect starts this long after a subject's entry.
    events : int, optional
        The analysis waits for this many events, and for `follow_up` if that is given too. If they never come, everyone
        is followed to the end, with a warning. A subject who has not entered by then is censored at time 0.

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.Trial(100, 100, jaxcg.Clayton(tau=0.5), median=12, accrual=18, events=120, dropout_rate=0.02)
    >>> data = trial.sample(effect=-0.4, key=0)
    >>> list(data), int(data.event.sum())
    (['time', 'event', 'group', 'dropout'], 120)
    """

    median: float
    accrual: float = 0.0
    follow_up: float | tuple[float, float] | None = None
    dropout_rate: float | tuple[float, float] = 0.0
    shape: float = 1.0
    delay: float = 0.0
    events: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checked: dict[str, Any] = {
            name: check_real(name, getattr(self, name)) for name in ("median", "accrual", "shape", "delay")
        }
        for name, value in checked.items():
            if value < 0 or (name == "median" and value == 0):
                allowed = "positive" if name == "median" else "at least 0"
                raise ValueError(f"{name} must be {allowed}; got {value:g}")
        if not _SHAPES[0] <= checked["shape"] <= _SHAPES[1]:
            raise ValueError(f"shape must lie from {_SHAPES[0]:g} to {_SHAPES[1]:g}; got {self.shape!r}")
        paired = ["dropout_rate"]
        if self.follow_up is not None:
            paired.append("follow_up")
        for name in paired:
            pair = check_pair(name, getattr(self, name))
            checked[name] = pair if np.ndim(getattr(self, name)) else pair[0]
        if self.events is not None:
            checked["events"] = check_count("events", self.events, 1, self.n1 + self.n2)
        elif self.follow_up is None:
            raise ValueError("give follow_up, events or both, to say when the trial is analysed")
        elif checked["accrual"] + np.min(checked["follow_up"]) == 0:
            raise ValueError("accrual and follow_up are both 0, so nobody is followed")
        vars(self).update(checked)

    def _resized(self, n1: int, n2: int) -> Self:
        """Return the trial with other arm sizes. The planned events stay the same share of the subjects, rounded up."""
        events = self.events
        if events is not None:
            events = -(-events * (n1 + n2) // (self.n1 + self.n2))
        return replace(self, n1=n1, n2=n2, events=events)

    def _pairs(self) -> dict[str, Any]:
        """Return the settings that may differ between the arms, each as a pair or None."""
        values = {"follow_up": self.follow_up, "dropout_rate": self.dropout_rate}
        return {name: None if value is None else check_pair(name, value) for name, value in values.items()}

    def _sampler(self, rows: int) -> tuple[Draw, dict[str, Any]]:
        traced = vars(self) | self._pairs()
        if self.shape == 1:
            # As a static argument, this shape lets exponential times compile without a power.
            shape = traced.pop("shape")
            return Draw(sample_trial, (("n", rows), ("shape", shape))), traced
        return Draw(sample_trial, (("n", rows),)), traced

    def _scenario(self, effect: float) -> dict[str, Any]:
        scenario = {"n1": self.n1, "n2": self.n2, "copula": self.copula.family, "tau": float(self.copula.tau)}
        scenario |= {name: getattr(self, name) for name in ("median", "shape", "delay", "accrual")}
        for name, pair in self._pairs().items():
            scenario[f"{name}1"], scenario[f"{name}2"] = pair or (None, None)
        return scenario | {"target_events": self.events, "effect": effect}

    def _censors_unequally(self) -> bool:
        return any(pair is not None and pair[0] != pair[1] for pair in self._pairs().values())
