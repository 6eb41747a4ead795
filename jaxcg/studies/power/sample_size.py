"""The group size, or the number of events, at which a test reaches a wanted power."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import pandas as pd

from jaxcg.core.copulas.clayton import Clayton
from jaxcg.core.copulas.families import Family
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.sampling.designs import COVARIATES
from jaxcg.core.statistics.custom import Statistic
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.runtime.checks.values import Key, check_choice, check_count, check_probability, check_real, for_each_group
from jaxcg.runtime.wording import warn
from jaxcg.studies.designs.design import MAX_GROUP_SIZE, TwoArms
from jaxcg.studies.designs.sources import Generator
from jaxcg.studies.engine.chunks import MAX_SIMULATIONS
from jaxcg.studies.engine.cluster import Client
from jaxcg.studies.engine.executors import executing
from jaxcg.studies.power.boundaries import USUAL_SPENDING, Spending
from jaxcg.studies.power.curve import simulate_power
from jaxcg.studies.power.looks import NEVER, Look
from jaxcg.studies.power.plan import Plan, Taus, cautions_of, make_plan
from jaxcg.studies.power.scaling import scaling_of
from jaxcg.studies.power.size_refusals import refuse_false_power, refuse_other_side, refuse_wrong_side
from jaxcg.studies.power.size_result import SampleSizeResult, design_text, plan_text
from jaxcg.studies.power.size_search import NotReachedError, find_crossing
from jaxcg.studies.power.table import Row

# The columns of a power table that the result's table of the sizes tried leaves out.
_UNSHOWN = ["size", "test", "assumed_tau", "censored1", "censored2", "events1", "events2", "dropouts1", "dropouts2"]
# The columns of the last run that become fields of the result.
_REPORTED = "power", "se", "events", "dropouts", "enrolled", "duration", "favours1", "favours2"
# A pilot ends the search if this share of its estimates lies on the side that the test does not look at. That is more
# than the bias of small trials would put there.
_NEARLY_ALL = 0.99
# Few permutations tell which side an estimate is on, and an odd number gives p <= 0.5 a chance of exactly one half.
_PERMUTATIONS_FOR_A_SIDE = 39


def sample_size(
    design: TwoArms | Generator,
    effect: float,
    *,
    key: Key,
    power: float = 0.8,
    solve_for: Literal["patients", "events"] = "patients",
    test: str | Statistic = DEFAULT_TEST,
    assumed_tau: Taus | None = None,
    assumed_copula: Family | None = None,
    horizon: float | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    null_hazard_ratio: float = 1.0,
    resampling_risk: float = 0.0,
    alpha: float | None = None,
    spending: Spending = USUAL_SPENDING,
    futility: Sequence[float | None] | None = None,
    n_simulations: int = 1000,
    n_permutations: int = 1000,
    max_size: int = 10_000,
    ratio: float | None = None,
    workers: int | None = None,
    client: Client = None,
    progress: bool = True,
) -> SampleSizeResult:
    """Find by simulation the group sizes, or the events, at which a test reaches a wanted power.

    Short pilot runs bracket the size, unless Schoenfeld's formula proves close. The probit of power is then fitted as a
    line in the root of the size, over five sizes around it, and solved for the target. A last run checks the answer.
    A test that proves biased in the design gets no size, since its power would count false rejections.

    Parameters
    ----------
    design : Design, Trial or function
        Its ``n1`` and ``n2`` set the ratio of the groups. A function is one for :func:`power_curve` that names
        ``key``, ``effect``, ``n1`` and ``n2``; it compiles for each size.
    effect : float
        The effect to detect.
    key : int or JAX key
        The source of randomness.
    power : float
        The wanted power.
    solve_for : {"patients", "events"}
        With "patients" the groups grow, and a trial's ``events`` stay the same share of its subjects. With "events" a
        `Trial` keeps its patients, and the search finds how many events it must wait for. Its looks keep their shares
        of the final events. If it has only a ``follow_up``, the events take its place.
    test : str or Statistic
        The test to plan for.
    assumed_tau : float or pair of floats, optional
    assumed_copula : str or class of Copula, optional
        What the test assumes; by default the design's own tau and family. A function has none, so give the tau.
    n_simulations : int
        Data sets at each size of the fit, at least 100. Four times as many halve the interval.
    max_size : int
        The largest group to try.
    ratio : float, optional
        For a function: ``n2`` over ``n1``, by default 1.
    horizon, alternative, margin, null_hazard_ratio, alpha, spending, futility
    resampling_risk, n_permutations, workers, client, progress
        As for :func:`power_curve`.

    Returns
    -------
    SampleSizeResult

    References
    ----------
    Schoenfeld (1983), Sample-size formula for the proportional-hazards regression model, Biometrics 39.

    Examples
    --------
    >>> import jaxcg
    >>> design = jaxcg.Design(n1=20, n2=20, copula=jaxcg.Clayton(tau=0.25), censoring=0.25)
    >>> result = jaxcg.sample_size(design, effect=1.0, test="logrank", key=0)
    >>> 15 < result.n1 < 25
    True
    """
    if not isinstance(test, str | Statistic):
        raise ValueError(f"test must be the name of one test, or a Statistic; got {test!r}")
    arms = design if isinstance(design, TwoArms) else None
    n_simulations = check_count("n_simulations", n_simulations, 100, MAX_SIMULATIONS // 3)
    max_size = check_count("max_size", max_size, 10, MAX_GROUP_SIZE)
    effect = arms._check_effect("effect", effect) if arms else check_real("effect", effect)
    scaling = scaling_of(
        design, check_choice("solve_for", solve_for, ("patients", "events")), ratio, key, n_simulations
    )
    plan_for = partial(
        make_plan, tests=[test], assumed_copula=assumed_copula or _true_families(arms, assumed_tau),
        assumed_taus=None if assumed_tau is None else [assumed_tau], n_permutations=n_permutations, alpha=alpha,
        spending=spending, futility=futility, resampling_risk=resampling_risk, horizon=horizon,
        alternative=alternative, margin=margin, null_hazard_ratio=null_hazard_ratio,
    )  # fmt: skip
    try:
        plan = plan_for(scaling.outline(effect))
    except ValueError as error:
        raise ValueError(str(error).replace("assumed_taus", "assumed_tau")) from None
    target = check_probability("power", power)
    if target <= plan.alpha:
        raise ValueError(f"power must be above alpha = {plan.alpha:g}; got {power!r}")
    null = None  # the effect at which the null hypothesis holds, where that is known
    if arms and not margin and null_hazard_ratio == 1:
        null = COVARIATES[arms._covariate].null
    if effect == null:
        raise ValueError(f"at effect {effect:g} the groups survive alike, so there is nothing to detect")
    sizes = scaling.sizes(effect, plan, target, max_size)
    # No stage shares a replicate with another, so that choosing sizes does not bias their estimates.
    stages = {
        "fit": range(n_simulations),
        "check": range(n_simulations, 2 * n_simulations),
        "pilot": range(2 * n_simulations, 2 * n_simulations + max(n_simulations // 5, 100)),
    }
    trials: dict[tuple[str, int], Row] = {}

    def simulate(stage: str, size: int, effect: float, sides_only: bool = False) -> Row:
        source = scaling.source(size, effect)
        tested = plan_for(source.outline)  # The boundaries follow the looks, which are rounded at each size.
        if sides_only:
            tested = _plan_for_sides(tested)
        return simulate_power([source], tested, stages[stage], execution, f"Trying {sizes.describe(size)}")[0][0]

    def trial(stage: str, size: int) -> Row:
        """Return the row of one stage at one size, which is simulated only the first time."""
        if (stage, size) not in trials:
            head = {"stage": stage, "size": size, **scaling.columns(size), "n_simulations": len(stages[stage])}
            trials[stage, size] = head | simulate(stage, size, effect)
            if stage == "pilot" and trials[stage, size]["power"] == 0:
                check_side(stage, size, _NEARLY_ALL)  # which spares the search its slow climb to the largest size
        return trials[stage, size]

    def check_side(stage: str, size: int, least_share: float) -> None:
        """Refuse an effect that lies on the side at which a one-sided test does not look."""
        if alternative != "two-sided":
            refuse_other_side(simulate(stage, size, effect, sides_only=True), len(stages[stage]), least_share, plan)

    with executing(workers, None, client, progress) as execution:
        try:
            size, (low, high), fitted = find_crossing(trial, target, sizes)
        except NotReachedError as error:
            check_side("check", error.size, 0.5)
            raise ValueError(str(error)) from None
        check = trial("check", size)
        # Only a shift of the hazard makes the event come later in one group throughout.
        if arms and null is not None and arms._covariate != "normal_spread":
            refuse_wrong_side(check, effect, plan)
        if arms and null is not None and arms._censors_unequally():
            refuse_false_power(simulate("check", size, null), plan)
    for caution in cautions_of(pd.DataFrame([check]), plan, n_simulations):
        warn(caution)
    outline = scaling.source(size, effect).outline
    found: Row = {name: float(check[name]) for name in _REPORTED if name in check} | scaling.answer(size, low, high)
    return SampleSizeResult(
        target=target,
        trials=pd.DataFrame(trials.values()).drop(columns=_UNSHOWN, errors="ignore"),
        _fitted=fitted,
        design=design_text(scaling.design_at(size)),
        test=plan_text(plan, spending),
        effect=effect,
        hazard_ratio=math.exp(effect) if arms and arms._covariate == "binary" else None,
        looks=_table_of_looks(outline.looks, plan_for(outline), check),
        **found,
    )


def _true_families(arms: TwoArms | None, assumed_tau: Taus | None) -> tuple[Family, Family] | None:
    """Return each arm's family for a tau that was given: the design's own, or Clayton's in place of independence."""
    if arms is None or assumed_tau is None:
        return None
    first, second = (Clayton if isinstance(one, Independence) else type(one) for one in for_each_group(arms.copula))
    return first, second


def _plan_for_sides(plan: Plan) -> Plan:
    """Return a plan that rejects if the final estimate lies on the side of the alternative, where p is at most 0.5."""
    looks = (*[Look(NEVER)] * (len(plan.looks) - 1), Look(0.5))
    return plan._replace(alpha=0.5, looks=looks, n_permutations=_PERMUTATIONS_FOR_A_SIDE, resampling_risk=0.0)


def _table_of_looks(events: tuple[int, ...], plan: Plan, check: Row) -> pd.DataFrame | None:
    """Return a row for each look of the trial that was found, if it has interim looks."""
    if len(events) < 2:
        return None
    numbers = range(1, len(events) + 1)
    table = {"look": numbers, "events": events, "boundary": [look.boundary for look in plan.looks]}
    for name in ("time", "efficacy", "futility"):
        table[name] = [check.get(f"{name}_{number}", math.nan) for number in numbers]
    return pd.DataFrame(table)
