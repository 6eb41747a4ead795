"""The group size at which a test reaches a wanted power."""

import math
from fractions import Fraction

import pandas as pd

from jaxcg.core.sampling.designs import COVARIATES
from jaxcg.core.statistics.custom import Statistic
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.runtime.checks.values import Key, check_count, check_probability, check_real
from jaxcg.runtime.user_functions import named_parameters
from jaxcg.runtime.wording import warn
from jaxcg.studies.designs.design import MAX_GROUP_SIZE, TwoArms, check_effect
from jaxcg.studies.designs.sources import Generator, design_sources, generator_sources
from jaxcg.studies.engine.chunks import MAX_SIMULATIONS
from jaxcg.studies.engine.cluster import Client
from jaxcg.studies.engine.executors import executing
from jaxcg.studies.power.curve import simulate_power
from jaxcg.studies.power.plan import Plan, cautions_of, make_plan
from jaxcg.studies.power.rejections import Row
from jaxcg.studies.power.size_result import SampleSizeResult, design_text, plan_text
from jaxcg.studies.power.size_search import SMALLEST, NotReachedError, find_crossing

# The columns of a power table that the result's table of the sizes tried leaves out.
_UNSHOWN = ["test", "assumed_tau", "censored1", "censored2", "events1", "events2", "dropouts1", "dropouts2"]
FIRST_GUESS = 50  # the size of the larger group at which a search starts, where no design gives one
# A pilot ends the search if this share of its estimates lies on the side that the test does not look at. That is more
# than the bias of small trials would put there.
_NEARLY_ALL = 0.99
# Few permutations tell which side an estimate is on, and an odd number gives p <= 0.5 a chance of exactly one half.
_PERMUTATIONS_FOR_A_SIDE = 39
_LIBERAL = 1.5  # A sound test can reject so many times as often as its level allows, in small groups.


def sample_size(
    design: TwoArms | Generator,
    effect: float,
    *,
    key: Key,
    power: float = 0.8,
    test: str | Statistic = DEFAULT_TEST,
    assumed_tau: float | None = None,
    assumed_copula: str | None = None,
    horizon: float | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    null_hazard_ratio: float = 1.0,
    resampling_risk: float = 0.0,
    alpha: float = 0.05,
    n_simulations: int = 1000,
    n_permutations: int = 1000,
    max_size: int = 10_000,
    ratio: float | None = None,
    workers: int | None = None,
    client: Client = None,
    progress: bool = True,
) -> SampleSizeResult:
    """Find by simulation the group sizes at which a test reaches a wanted power.

    Short pilot runs bracket the size. The probit of power is then fitted as a line in the root of the size, over
    five sizes around it, and solved for the target. A last run checks the answer. A test that proves biased in the
    design gets no size, since its power would count false rejections.

    Parameters
    ----------
    design : Design, Trial or function
        Its ``n1`` and ``n2`` set the ratio of the groups, and where the search starts. A trial's ``events`` stay the
        same share of its subjects. A function is one for :func:`power_curve` that names ``key``, ``effect``, ``n1`` and
        ``n2``; it compiles for each size.
    effect : float
        The effect to detect.
    key : int or JAX key
        The source of randomness.
    power : float
        The wanted power.
    test : str or Statistic
        The test to plan for.
    assumed_tau : float, optional
    assumed_copula : str, optional
        What the test assumes; by default the design's own tau and family. A function has none, so give the tau.
    n_simulations : int
        Data sets at each size of the fit, at least 100. Four times as many halve the interval.
    max_size : int
        The largest group to try.
    ratio : float, optional
        For a function: ``n2`` over ``n1``, by default 1.
    horizon, alternative, margin, null_hazard_ratio, resampling_risk, alpha, n_permutations, workers, client, progress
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
    if not isinstance(test, str | Statistic):
        raise ValueError(f"test must be the name of one test, or a Statistic; got {test!r}")
    arms = design if isinstance(design, TwoArms) else None
    first, second = _first_sizes(design, ratio)
    family = "clayton"
    taus = None
    if arms is not None and str(assumed_copula).lower() != "independence":
        taus = [float(arms.copula.tau)]
    if arms is not None and not (arms.copula.family == "independence" and assumed_tau):
        family = arms.copula.family
    if assumed_tau is not None:
        taus = [assumed_tau]
    try:
        plan = make_plan(
            [test], assumed_copula or family, taus, n_permutations=n_permutations,
            alpha=alpha, resampling_risk=resampling_risk, horizon=horizon, alternative=alternative, margin=margin,
            null_hazard_ratio=null_hazard_ratio,
        )  # fmt: skip
    except ValueError as error:
        raise ValueError(str(error).replace("assumed_taus", "assumed_tau")) from None
    target = check_probability("power", power)
    if target <= plan.alpha:
        raise ValueError(f"power must be above alpha = {plan.alpha:g}; got {power!r}")
    null = None  # the effect at which the null hypothesis holds, where that is known
    if arms is None:
        effect = check_real("effect", effect)
    else:
        effect = check_effect("effect", effect, arms._covariate)
        if not margin and null_hazard_ratio == 1:
            null = COVARIATES[arms._covariate].null
    if effect == null:
        raise ValueError(f"at effect {effect:g} the groups survive alike, so there is nothing to detect")
    n_simulations = check_count("n_simulations", n_simulations, 100, MAX_SIMULATIONS // 3)
    largest = math.floor(check_count("max_size", max_size, 10, MAX_GROUP_SIZE) / max(second / first, 1))
    if largest < 2 * SMALLEST:
        raise ValueError(f"max_size = {max_size:,} leaves no room for groups in the ratio {first} to {second}")
    # No stage shares a replicate with another, so that choosing sizes does not bias their estimates.
    stages = {
        "fit": range(n_simulations),
        "check": range(n_simulations, 2 * n_simulations),
        "pilot": range(2 * n_simulations, 2 * n_simulations + max(n_simulations // 5, 100)),
    }
    # All sizes up to `room` are padded to it and share a compilation. The first pilot may double the size. The padding
    # is limited, since drawing a million rows at each size takes as long as another compilation.
    room = min(2 * (first + second), 2**20 // n_simulations, 1024)
    trials: dict[tuple[str, int], Row] = {}

    def partner(n1: int) -> int:
        """Return the second group's size that keeps the ratio, rounded up."""
        return -(-n1 * second // first)

    def simulate(stage: str, n1: int, effect: float, plan: Plan = plan) -> Row:
        if isinstance(design, TwoArms):
            sources = design_sources(design._resized(n1, partner(n1)), [effect], key, room=room)
        else:
            sources = generator_sources(design, [effect], key, sizes={"n1": n1, "n2": partner(n1)})
        return simulate_power(sources, plan, stages[stage], execution, f"Trying n1 = {n1:,}")[0][0]

    def trial(stage: str, n1: int) -> Row:
        """Return the row of one stage at one size, which is simulated only the first time."""
        if (stage, n1) not in trials:
            head = {"stage": stage, "n1": n1, "n2": partner(n1), "n_simulations": len(stages[stage])}
            trials[stage, n1] = head | simulate(stage, n1, effect)
            if stage == "pilot" and trials[stage, n1]["power"] == 0:
                check_side(stage, n1, _NEARLY_ALL)  # which spares the search its slow climb to the largest size
        return trials[stage, n1]

    def check_side(stage: str, n1: int, least_share: float) -> None:
        """Refuse an effect that lies on the side at which a one-sided test does not look."""
        if alternative != "two-sided":
            # A one-sided p is at most a half just when the estimate lies on the side of the alternative.
            sides = plan._replace(alpha=0.5, n_permutations=_PERMUTATIONS_FOR_A_SIDE, resampling_risk=0.0)
            _refuse_other_side(simulate(stage, n1, effect, sides), len(stages[stage]), least_share, plan)

    with executing(workers, None, client, progress) as execution:
        try:
            n1, (low, high), fitted = find_crossing(trial, target, first, largest)
        except NotReachedError as error:
            check_side("check", error.size, 0.5)
            raise ValueError(str(error)) from None
        check = trial("check", n1)
        # Only a shift of the hazard makes the event come later in one group throughout.
        if arms and null is not None and arms._covariate != "normal_spread":
            _refuse_wrong_side(check, effect, plan)
        if arms and null is not None and arms._censors_unequally():
            _refuse_false_power(simulate("check", n1, null), plan)
    for caution in cautions_of(pd.DataFrame([check]), plan, n_simulations):
        warn(caution)
    hazard_ratio = None
    if arms is None:
        described = getattr(design, "__name__", "your function")
    else:
        described = design_text(arms._resized(n1, partner(n1)))
        if arms._covariate == "binary":
            hazard_ratio = math.exp(effect)
    return SampleSizeResult(
        n1=n1,
        n2=partner(n1),
        n1_interval=(low, high),
        n2_interval=(partner(low), partner(high)),
        target=target,
        trials=pd.DataFrame(trials.values()).drop(columns=_UNSHOWN, errors="ignore"),
        _fitted=fitted,
        design=described,
        test=plan_text(plan),
        effect=effect,
        hazard_ratio=hazard_ratio,
        **{
            name: float(check[name])
            for name in ("power", "se", "events", "dropouts", "enrolled", "favours1", "favours2")
            if name in check
        },
    )


def sizes_in_ratio(ratio: float) -> tuple[int, int]:
    """Return the group sizes at which a search starts, with n2 / n1 = `ratio`."""
    if not 0.01 <= check_real("ratio", ratio) <= 100:
        raise ValueError(f"ratio must be from 0.01 to 100; got {ratio!r}")
    second, first = Fraction(ratio).limit_denominator(100).as_integer_ratio()
    scale = max(FIRST_GUESS // max(first, second), 1)
    return scale * first, scale * second


def _first_sizes(design: TwoArms | Generator, ratio: float | None) -> tuple[int, int]:
    """Return the sizes at which the search starts: a design's own, or for a function those in the given ratio."""
    if isinstance(design, TwoArms):
        if ratio is not None:
            raise ValueError("ratio is for a function; a design's n1 and n2 set its own")
        return design.n1, design.n2
    names = "key", "effect", "n1", "n2"
    if not callable(design) or len(named_parameters(design, names, "design")) < len(names):
        raise ValueError(
            f"design must be a jaxcg.Design, a Trial, or a function that names {', '.join(names)}; got {design!r}"
        )
    return sizes_in_ratio(1 if ratio is None else ratio)


def _refuse_other_side(sides: Row, n_simulations: int, least_share: float, plan: Plan) -> None:
    """Raise an error if clearly most estimates, and at least `least_share`, lie on the side that is not tested.

    The `power` of `sides` is the share of trials whose estimate lies on the side of the alternative.
    """
    defined = n_simulations - sides["undefined"]
    opposed = defined - round(sides["power"] * n_simulations)
    # At the null, the count would be binomial with a half. This is three of its standard deviations above the mean.
    if opposed <= defined / 2 + 1.5 * math.sqrt(defined) or opposed < least_share * defined:
        return
    settings = vars(plan.tests[0])
    alternative = settings["alternative"]
    side, other = ("above", "less") if alternative == "greater" else ("below", "greater")
    if "margin" in settings:
        sought = f"that the first group's RMST less the second's is {side} {settings['margin']:g}"
    else:
        sought = f"that the second group's hazard over the first's is {side} {settings['null_hazard_ratio']:g}"
    raise ValueError(
        f"the effect lies on the other side, so no size reaches the power: the alternative {alternative!r} seeks to "
        f"show {sought}, but {opposed / defined:.0%} of the largest trials tried pointed the other way. Use the "
        f"alternative {other!r}, or check the effect and the assumed tau."
    ) from None


def _refuse_false_power(null: Row, plan: Plan) -> None:
    """Give no size if the row of a simulation without any effect shows that the test clearly exceeds its level."""
    if null["power"] > max(plan.alpha + 3 * null["se"], _LIBERAL * plan.alpha):
        raise _biased(f"rejects {null['power']:.0%} of the time when survival is equal (alpha = {plan.alpha:g})", plan)


def _refuse_wrong_side(check: Row, effect: float, plan: Plan) -> None:
    """Give no size if clearly more trials find the opposite of the true effect than chance allows, alpha / 2."""
    higher, wrong = ("second", check["favours2"]) if effect > 0 else ("first", check["favours1"])
    if wrong > plan.alpha / 2 + 3 * math.sqrt(plan.alpha / 2 / check["n_simulations"]):
        found = f"finds in {wrong:.0%} of trials that the event comes later in the {higher} group"
        raise _biased(f"{found}, whose hazard is the higher one", plan)


def _biased(fault: str, plan: Plan) -> ValueError:
    (test,) = plan.tests
    advice = "Plan for the hazard_ratio or the rmst test, with the true copula"
    if test.name == "hazard_ratio" or "horizon" in test.settings():
        advice = "Assume the true copula, or allow more events"
    return ValueError(
        f"no size is given, since the power would count false rejections: in this design the {test.name} test {fault}. "
        f"{advice}. To measure this test all the same, use power_curve or a study."
    )
