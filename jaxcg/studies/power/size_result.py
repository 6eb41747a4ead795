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
    enrolled : float or None
        For a `Trial` with planned events, the mean number who have entered by the analysis. If the events come before
        accrual ends, this is the trial's size, and ``n1`` and ``n2`` only set the rate of entry.
    favours1, favours2 : float
        ``power`` split by the group in which the event is found to come later.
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
    enrolled: float | None = None

    def __repr__(self) -> str:
        groups = (("n1", self.n1, self.n1_interval), ("n2", self.n2, self.n2_interval))
        lines = [f"Sample size for power {self.target:g}"]
        indent = "  "
        if self.enrolled is not None and round(self.enrolled) < self.n1 + self.n2:
            lines.append(f"  {self.enrolled:,.0f} enrolled on average, as the events can come before accrual ends")
            lines.append("  they enter at the rate at which the whole accrual would bring")
            indent = "    "
        for name, n, (low, high) in groups:
            lines.append(f"{indent}{name} = {n:,} (95% interval {low:,} to {high:,})")
        lines.append(f"  power at that size in fresh replicates: {self.power:.3f} (standard error {self.se:.3f})")
        if self.events:
            lines.append(f"  on average {self.events:.1f} events and {self.dropouts:.1f} drop-outs")
        if self.design:
            lines += self._premises()
        return "\n".join(lines)

    def _premises(self) -> list[str]:
        """Return the printed lines that say what the size was planned for."""
        effect = f"{self.effect:.4g}"
        if self.hazard_ratio is not None:
            if self.effect == 0:
                outlook = "has the same hazard"
            elif self.hazard_ratio > 1:
                outlook = "has the higher hazard"
            else:
                outlook = "has the lower hazard"
            effect += f", a hazard ratio of {self.hazard_ratio:.3g}: the second group {outlook}"
        return [
            f"  of that power, {self.favours1:.3f} finds that the event comes later in the first group, "
            f"and {self.favours2:.3f} in the second",
            f"  design: {self.design}",
            f"  effect: {effect}",
            f"  test: {self.test}",
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power at each size tried, and the fitted curve."""
        return draw_sample_size(self.trials, self._fitted, self.target, self.n1, self.n1_interval, ax)


def design_text(design: TwoArms) -> str:
    """Describe a design in one line, without its sizes and the settings that it does not use."""
    unused = (None, 0, "binary")
    settings = []
    for name, value in vars(design).items():
        if name in ("n1", "n2", "copula") or value in unused:
            continue
        if isinstance(value, float):
            settings.append(f"{name} = {value:g}")
        else:
            settings.append(f"{name} = {value}")
    return f"{', '.join(settings)} ({describe_copula(design.copula)})"


def plan_text(plan: Plan) -> str:
    """Describe a plan's one test in one line, with its settings and the copula that it assumes."""
    (test,) = plan.tests
    settings = [
        f"{name} = {value}"
        for name, value in vars(test).items()
        if (name in ("horizon", "alternative", "margin") and value) or (name == "null_hazard_ratio" and value != 1)
    ]
    assumed = make_copula(plan.assumed_copula, *plan.assumed_taus) if test.effect else Independence()
    return ", ".join([test.name, f"alpha = {plan.alpha:g}", *settings]) + f" (assuming {describe_copula(assumed)})"
