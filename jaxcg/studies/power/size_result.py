"""A sample size, with all that it rests on."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxcg.core.copulas.families import make_copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.inference.results import describe_copula
from jaxcg.plots.power import draw_sample_size
from jaxcg.plots.style import Axes
from jaxcg.studies.designs.design import TwoArms
from jaxcg.studies.power.plan import Plan


@dataclass(frozen=True, repr=False, eq=False)
class SampleSizeResult:
    """What :func:`sample_size` found.

    Attributes
    ----------
    n1, n2 : int
        The group sizes at which the fitted power reaches the target.
    n1_interval, n2_interval : tuple of int
        Their 95% intervals. These cover Monte Carlo error, not doubt about the design.
    target : float
        The wanted power.
    power, se : float
        The power at ``n1`` and ``n2`` in fresh replicates that the fit did not use, and its standard error.
    trials : DataFrame
        Every size tried: ``stage`` (pilot, fit or check), ``n1``, ``n2``, ``n_simulations``, ``power``, ``se``,
        ``censored`` and ``undefined``.
    events, dropouts : float or None
        For a `Trial`, their mean numbers at ``n1`` and ``n2``.
    favours1, favours2 : float
        ``power`` split by the group that a rejection favours.
    design, test : str
        What was planned for, in words.
    effect, hazard_ratio : float
        The effect and, if that is a log hazard ratio, the second group's hazard over the first's.
    """

    n1: int
    n2: int
    n1_interval: tuple[int, int]
    n2_interval: tuple[int, int]
    target: float
    power: float
    se: float
    trials: pd.DataFrame
    _fitted: tuple[np.ndarray, np.ndarray] = field(repr=False)
    events: float | None = None
    dropouts: float | None = None
    favours1: float | None = None
    favours2: float | None = None
    design: str | None = None
    test: str | None = None
    effect: float | None = None
    hazard_ratio: float | None = None

    def __repr__(self) -> str:
        groups = (("n1", self.n1, self.n1_interval), ("n2", self.n2, self.n2_interval))
        return "\n".join(
            [
                f"Sample size for power {self.target:g}",
                *(f"  {name} = {n:,} (95% interval {low:,} to {high:,})" for name, n, (low, high) in groups),
                f"  power at that size in fresh replicates: {self.power:.3f} (standard error {self.se:.3f})",
                *([f"  on average {self.events:.1f} events and {self.dropouts:.1f} drop-outs"] if self.events else []),
                *(self._premises() if self.design else []),
            ]
        )

    def _premises(self) -> list[str]:
        effect = f"{self.effect:.4g}"
        if self.hazard_ratio is not None:
            outlook = "survives alike" if self.effect == 0 else "does worse" if self.hazard_ratio > 1 else "does better"
            effect += f", a hazard ratio of {self.hazard_ratio:.3g}: the second group {outlook}"
        return [
            f"  of that power, {self.favours1:.3f} favours the first group and {self.favours2:.3f} the second",
            f"  design: {self.design}",
            f"  effect: {effect}",
            f"  test: {self.test}",
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power at each size tried, and the fitted curve."""
        return draw_sample_size(self.trials, self._fitted, self.target, self.n1, self.n1_interval, ax)


def design_text(design: TwoArms) -> str:
    unused = (None, 0, "binary")
    given = {
        name: value
        for name, value in vars(design).items()
        if name not in ("n1", "n2", "copula") and value not in unused
    }
    settings = [
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}" for name, value in given.items()
    ]
    return f"{', '.join(settings)} ({describe_copula(design.copula)})"


def plan_text(plan: Plan) -> str:
    (test,) = plan.tests
    settings = [
        f"{name} = {value}"
        for name, value in vars(test).items()
        if name in ("horizon", "alternative", "margin") and value
    ]
    assumed = make_copula(plan.assumed_copula, *plan.assumed_taus) if test.effect else Independence()
    return ", ".join([test.name, f"alpha = {plan.alpha:g}", *settings]) + f" (assuming {describe_copula(assumed)})"
