"""The group size at which a test reaches a wanted power."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.core.sampling.designs import COVARIATES
from jaxcg.plots.power import draw_sample_size
from jaxcg.plots.style import Axes
from jaxcg.registry import DEFAULT_TEST, WITH_HORIZON
from jaxcg.runtime.checks.values import check_count, check_probability
from jaxcg.studies.designs.design import MAX_GROUP_SIZE, TwoArms, check_effect
from jaxcg.studies.designs.replicate import make_sources
from jaxcg.studies.engine.chunks import MAX_SIMULATIONS
from jaxcg.studies.engine.executors import check_execution, connected
from jaxcg.studies.power.curve import simulate_power
from jaxcg.studies.power.plan import make_plan, undefined_cautions
from jaxcg.studies.power.size_search import SMALLEST, find_crossing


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

    def __repr__(self) -> str:
        groups = (("n1", self.n1, self.n1_interval), ("n2", self.n2, self.n2_interval))
        return "\n".join(
            [
                f"Sample size for power {self.target:g}",
                *(f"  {name} = {n:,} (95% interval {low:,} to {high:,})" for name, n, (low, high) in groups),
                f"  power at that size in fresh replicates: {self.power:.3f} (standard error {self.se:.3f})",
                *([f"  on average {self.events:.1f} events and {self.dropouts:.1f} drop-outs"] if self.events else []),
            ]
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power at each size tried, and the fitted curve."""
        return draw_sample_size(self.trials, self._fitted, self.target, self.n1, self.n1_interval, ax)


def sample_size(
    design: TwoArms,
    effect: float,
    *,
    key: Any,
    power: float = 0.8,
    test: str = DEFAULT_TEST,
    assumed_tau: float | None = None,
    assumed_copula: str | None = None,
    horizon: float | None = None,
    alpha: float = 0.05,
    n_simulations: int = 1000,
    n_permutations: int = 1000,
    max_size: int = 10_000,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> SampleSizeResult:
    """Find by simulation the group sizes at which a test reaches a wanted power.

    Short pilot runs bracket the size. The probit of power is then fitted as a line in the root of the size, over
    five sizes around it, and solved for the target. A last run checks the answer.

    Parameters
    ----------
    design : Design or Trial
        Its ``n1`` and ``n2`` set the ratio of the groups, and where the search starts. A trial's ``events`` stay the
        same share of its subjects.
    effect : float
        The effect to detect.
    key : int or JAX key
        The source of randomness.
    power : float
        The wanted power.
    test : {"l1", "logrank", "rmst", "bootstrap"}
        The test to plan for.
    assumed_tau : float, optional
    assumed_copula : str, optional
        What the test assumes; by default the design's own tau and family.
    n_simulations : int
        Data sets at each size of the fit, at least 100. Four times as many halve the interval.
    max_size : int
        The largest group to try.
    horizon, alpha, n_permutations, workers, client, progress
        As for :func:`power_curve`.

    Returns
    -------
    SampleSizeResult

    Examples
    --------
    >>> import jaxcg
    >>> design = jaxcg.Design(n1=20, n2=20, copula=jaxcg.Clayton(tau=0.25), censoring=0.25)
    >>> result = jaxcg.sample_size(design, effect=1.0, test="logrank", key=0)
    >>> 15 < result.n1 < 25
    True
    """
    if not isinstance(design, TwoArms):
        raise ValueError(f"design must be a jaxcg.Design or a Trial; got {design!r}")
    if not isinstance(test, str):
        raise ValueError(f"test must be the name of one test; got {test!r}")
    tau = float(design.copula.tau) if assumed_tau is None else assumed_tau
    plan = make_plan([test], assumed_copula or design.copula.family, [tau], n_permutations, alpha, horizon)
    if (target := check_probability("power", power)) <= plan.alpha:
        raise ValueError(f"power must be above alpha = {plan.alpha:g}; got {power!r}")
    if check_effect("effect", effect, design._covariate) == COVARIATES[design._covariate].null:
        raise ValueError(f"at effect {effect:g} the groups survive alike, so there is nothing to detect")
    n_simulations = check_count("n_simulations", n_simulations, 100, MAX_SIMULATIONS // 3)
    ratio = design.n2 / design.n1
    largest = math.floor(check_count("max_size", max_size, 10, MAX_GROUP_SIZE) / max(ratio, 1))
    if largest < 2 * SMALLEST:
        raise ValueError(f"max_size = {max_size:,} leaves no room for groups in the ratio {design.n1} to {design.n2}")
    check_execution(workers, None, client)
    # No stage shares a replicate with another, so that choosing sizes does not bias their estimates.
    stages = {
        "fit": range(n_simulations),
        "check": range(n_simulations, 2 * n_simulations),
        "pilot": range(2 * n_simulations, 2 * n_simulations + max(n_simulations // 5, 100)),
    }
    trials: dict[tuple[str, int], dict[str, Any]] = {}

    def partner(n1: int) -> int:
        return -(-n1 * design.n2 // design.n1)

    def simulate(stage: str, n1: int, effect: float) -> dict[str, Any]:
        sources = make_sources(design._resized(n1, partner(n1)), [effect], key)
        label = f"Trying n1 = {n1:,}" if progress else None
        ((row,),) = simulate_power(sources, plan, stages[stage], workers=workers, client=cluster, progress=label)
        return row

    def trial(stage: str, n1: int) -> dict[str, Any]:
        if (stage, n1) not in trials:
            row = simulate(stage, n1, effect)
            head = {"stage": stage, "n1": n1, "n2": partner(n1), "n_simulations": len(stages[stage])}
            names = "power", "se", "censored", "undefined", "events", "dropouts"
            trials[stage, n1] = head | {name: row[name] for name in names if name in row}
        return trials[stage, n1]

    with connected(client) as cluster:
        n1, (low, high), fitted = find_crossing(trial, target, design.n1, largest)
        check = trial("check", n1)
        if design._censors_unequally():
            _warn_of_false_power(simulate("check", n1, COVARIATES[design._covariate].null), test, plan.alpha)
    for caution in undefined_cautions(pd.DataFrame([check | {"test": test}]), n_simulations):
        warnings.warn(caution, stacklevel=2)
    return SampleSizeResult(
        n1, partner(n1), (low, high), (partner(low), partner(high)), target, float(check["power"]), check["se"],
        pd.DataFrame(trials.values()), fitted, check.get("events"), check.get("dropouts"),
    )  # fmt: skip


def _warn_of_false_power(null: dict[str, Any], test: str, alpha: float) -> None:
    if null["power"] > alpha + 3 * null["se"]:
        advice = "assume the true copula, or allow more events" if test in WITH_HORIZON else "plan for the rmst test"
        warnings.warn(
            f"with this unequal censoring, the {test} test rejects {null['power']:.0%} of the time at the size found "
            f"when survival is equal (alpha = {alpha:g}), so its power is no guide; {advice}",
            stacklevel=3,
        )
