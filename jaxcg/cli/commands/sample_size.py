"""``jaxcg sample-size``: the group sizes, or the events, that reach a wanted power."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import jaxcg
from jaxcg.cli.commands.study import Scheduler, Workers
from jaxcg.cli.flags.common import (
    Alternative,
    Margin,
    NullHazardRatio,
    Output,
    Permutations,
    Seed,
    TestName,
    check_outputs,
)
from jaxcg.cli.flags.declare import flag, flag_group
from jaxcg.cli.flags.dependence import Dependence, FamilyName
from jaxcg.cli.spelling import flag_name
from jaxcg.inference.comparisons import DEFAULT_TEST


@flag_group("A planned trial")
class TrialFlags:
    """The flags that describe a planned trial. They become the parameters of `Trial`."""

    median: Annotated[float | None, flag("The first arm's median survival.", "TIME")] = None
    shape: Annotated[float | None, flag("The Weibull shape. [default: 1]", "X")] = None
    hazard: Annotated[Sequence[str], flag("In place of those: its hazard, as in 0:0.1 6:0.05.", "FROM:RATE...")] = ()
    cured: Annotated[float | None, flag("The share of the first arm that never has the event.", "SHARE")] = None
    delay: Annotated[float | None, flag("The effect starts this long after entry.", "TIME")] = None
    strata: Annotated[Sequence[str], flag("Each stratum's share and hazard ratio.", "SHARE:RATIO...")] = ()
    accrual: Annotated[float | None, flag("The period of uniform entry.", "TIME")] = None
    accrual_rate: Annotated[Sequence[str], flag("In its place: patients in a unit of time.", "FROM:RATE...")] = ()
    dropout_share: Annotated[Sequence[float], flag("The share seen to drop out; or one an arm.", "SHARE...")] = ()
    dropout_rate: Annotated[Sequence[float], flag("In its place: the hazard of dropping out.", "RATE...")] = ()
    follow_up: Annotated[
        Sequence[float], flag("From the end of accrual to the analysis; or one an arm.", "TIME...")
    ] = ()
    events: Annotated[Sequence[int], flag("Analyse after so many events; several are looks. Needs --n1.", "N...")] = ()
    event_share: Annotated[Sequence[float], flag("In their place: their shares of all subjects.", "SHARE...")] = ()


def _one_or_all(values: Any) -> Any:
    """Unwrap a list of one value, such as one tau for both arms. Anything else is returned as it is."""
    if isinstance(values, list) and len(values) == 1:
        return values[0]
    return values


def _numbers(name: str, words: Sequence[str], form: str) -> Any:
    """Read words such as 6:0.05 as pairs of numbers, and words without a colon as single numbers."""
    try:
        rows = [[float(part) for part in word.split(":")] for word in words]
    except ValueError:
        raise ValueError(f"{flag_name(name)} takes {form}; got {' '.join(words)}.") from None
    return [_one_or_all(row) for row in rows]


def _design(arms: tuple[int, int, Any], censoring: Sequence[float], covariate: str, trial: TrialFlags) -> Any:
    """Make the design that the flags describe: a `Trial`, or with --censoring one of the paper's designs.

    `arms` holds the sizes of the two arms, and the true copula.
    """
    from jaxcg.runtime.checks.values import check_probability
    from jaxcg.studies.designs.trial import TABLES

    given = {name: _one_or_all(value) for name, value in asdict(trial).items() if value not in (None, ())}
    if censoring and not given:
        return jaxcg.Design(*arms, _one_or_all(censoring), covariate)
    if censoring or covariate != "binary" or not (trial.median is not None or trial.hazard):
        raise ValueError(
            "give either --median or --hazard with a trial's other flags, or --censoring for the paper's designs."
        )
    for name in given.keys() & TABLES:
        rows = _numbers(name, getattr(trial, name), "pairs of numbers with a colon between, such as 0:0.5")
        given[name] = rows if isinstance(rows[0], list) else _one_or_all(rows)
    if given.pop("event_share", None) is not None:
        if trial.events:
            raise ValueError("give --events or --event-share, not both.")
        shares = [check_probability("--event-share", share) for share in trial.event_share]
        given["events"] = [max(round(share * sum(arms[:2])), 1) for share in shares]
    elif not (trial.follow_up or trial.events):
        raise ValueError("give --follow-up, or --events or --event-share, to say when the trial is analysed.")
    return jaxcg.Trial(*arms, **given)


def _sizes(n1: int | None, n2: int | None, ratio: float | None, n_looks: int) -> tuple[int, int]:
    """Return the arms' sizes as they were given, or else sizes in the ratio at which a search can start."""
    from jaxcg.studies.power.scaling import sizes_in_ratio

    if n2 is not None and (n1 is None or ratio is not None):
        raise ValueError("give --n2 together with --n1, and then no --ratio.")
    if ratio is not None and not 0.01 <= ratio <= 100:
        raise ValueError(f"--ratio must be from 0.01 to 100; got {ratio:g}.")
    if n1 is not None:
        return n1, math.ceil(round(n1 * (ratio or 1), 9)) if n2 is None else n2
    first, second = sizes_in_ratio(ratio or 1)
    # The looks' shares are rounded to whole events. In a trial ten times as large, they keep three digits.
    scale = 10 if n_looks > 1 else 1
    return scale * first, scale * second


def command(
    *,
    hazard_ratio: Annotated[
        float | None, flag("The second arm's hazard over the first's, to be detected.", "X")
    ] = None,
    effect: Annotated[
        float | None, flag("In its place: the log hazard ratio, or the effect of --covariate.", "X")
    ] = None,
    trial: TrialFlags = TrialFlags(),
    censoring: Annotated[
        Sequence[float], flag("In place of a trial: the paper's share censored; or one a group.", "R...")
    ] = (),
    power: Annotated[float, flag("The wanted power.", "P")] = 0.8,
    solve_for: Annotated[
        Literal["patients", "events"], flag("What to find; events are for the patients of --n1.", "WHAT")
    ] = "patients",
    truth: Dependence = Dependence(),
    covariate: Annotated[
        Literal["binary", "normal_mean", "normal_spread", "poisson"], flag("The design.", "KIND")
    ] = "binary",
    n1: Annotated[int | None, flag("The first arm's size, to which --events refer.", "N")] = None,
    n2: Annotated[int | None, flag("The second arm's size. [default: by --ratio]", "N")] = None,
    ratio: Annotated[float | None, flag("n2 divided by n1. [default: 1]", "X")] = None,
    method: Annotated[TestName, flag("The test.", "TEST"), Parameter(alias="--test")] = DEFAULT_TEST,
    horizon: Annotated[
        float | None, flag("Where the RMST ends; with --censoring, in mean survival times.", "H")
    ] = None,
    alternative: Alternative = "two-sided",
    margin: Margin = 0.0,
    null_hazard_ratio: NullHazardRatio = 1.0,
    assumed_tau: Annotated[
        Sequence[float], flag("The tau that the test assumes; or one an arm. [default: the true one]", "TAU...")
    ] = (),
    assumed_copula: Annotated[
        FamilyName | None, flag("The copula it assumes. [default: the true one]", "FAMILY")
    ] = None,
    alpha: Annotated[float | None, flag("The test's level, over all looks. [default: 0.05]", "P")] = None,
    spending: Annotated[
        Sequence[str],
        flag("obrien_fleming, pocock, or each look's cumulative alpha. [default: obrien_fleming]", "RULE"),
    ] = (),
    futility: Annotated[
        Sequence[float], flag("At each interim look, stop above this hazard ratio; inf for none.", "X...")
    ] = (),
    simulations: Annotated[int, flag("Data sets at each size.", "N")] = 1000,
    permutations: Permutations = 1000,
    resampling_risk: Annotated[
        float, flag("Stop a test once its decision is this unlikely to change; try 0.0001.", "P")
    ] = 0.0,
    max_size: Annotated[int, flag("The largest group to try.", "N")] = 10_000,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    workers: Workers = None,
    output: Output = Output(),
) -> None:
    """Find by simulation the group sizes, or the events, that reach a wanted power.

    --copula and --tau are the true ones, by which the data are drawn. A trial may have two taus, one for each arm.
    """
    from jaxcg.core.copulas.families import make_copula
    from jaxcg.runtime.checks.values import check_positive
    from jaxcg.studies.power.boundaries import USUAL_SPENDING

    check_outputs(plots=[output.plot])
    taus = truth.taus or [0.0]
    if len(taus) > (1 if censoring else 2):
        raise ValueError("give one --tau, written with a decimal point, or for a trial one for each arm.")
    if n1 is None and (trial.events or solve_for == "events"):
        raise ValueError("--events and --solve-for events need the arms' sizes; give --n1, with --n2 or --ratio.")
    if solve_for == "events" and not (trial.events or trial.event_share):
        # A `Trial` must say when it is analysed. Any follow-up will do, since the search puts events in its place.
        trial = replace(trial, follow_up=trial.follow_up or [1.0])
    if (effect is None) == (hazard_ratio is None):
        raise ValueError("give either --hazard-ratio X, or --effect X for its logarithm.")
    if effect is None:
        if covariate != "binary":
            raise ValueError(f"the effect of --covariate {covariate} is no hazard ratio; give --effect.")
        effect = math.log(check_positive("--hazard-ratio", hazard_ratio))
    sizes = _sizes(n1, n2, ratio, len(trial.event_share))
    design = _design(
        (*sizes, _one_or_all([make_copula(truth.copula, tau) for tau in taus])), censoring, covariate, trial
    )
    rule = spending[0].lower() if spending else USUAL_SPENDING
    result = jaxcg.sample_size(
        design, effect, key=seed, power=power, solve_for=solve_for, test=method,
        assumed_tau=_one_or_all(assumed_tau) if assumed_tau else None, assumed_copula=assumed_copula, horizon=horizon,
        alpha=alpha, spending=rule if rule[:1].isalpha() else _numbers("spending", spending, "a name, or numbers"),
        futility=futility or None, n_simulations=simulations, n_permutations=permutations, max_size=max_size,
        alternative=alternative, margin=margin, null_hazard_ratio=null_hazard_ratio, resampling_risk=resampling_risk,
        workers=workers, client=scheduler,
    )  # fmt: skip
    stated = [(truth.copula, taus), (assumed_copula or truth.copula, assumed_tau)]
    meaning = Dependence("clayton").meaning([tau for family, own in stated if family == "clayton" for tau in own])
    output.show(result.to_dict(), str(result), meaning)
    output.draw(result.plot)
