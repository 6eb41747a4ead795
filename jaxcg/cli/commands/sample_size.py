"""``jaxcg sample-size``: the group sizes that reach a wanted power."""

import math
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import typer

import jaxcg
from jaxcg.cli.commands.study import Scheduler, Workers
from jaxcg.cli.flags.common import (
    Alternative,
    FamilyName,
    Json,
    Margin,
    NullHazardRatio,
    Permutations,
    Plot,
    Seed,
    TestName,
    check_plot,
)
from jaxcg.cli.terminal import show, show_json
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.runtime.output import save_figure


@dataclass(frozen=True)
class TrialFlags:
    """The flags that describe a planned trial. They become the parameters of `Trial`."""

    median: Annotated[
        float | None, typer.Option(metavar="TIME", help="Plan a trial: the first arm's median survival.")
    ] = None
    accrual: Annotated[float | None, typer.Option(metavar="TIME", help="The period of uniform entry.")] = None
    follow_up: Annotated[
        list[float] | None,
        typer.Option(metavar="TIME...", help="From the end of accrual to the analysis; or one an arm."),
    ] = None
    event_share: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Analyse once this share of all subjects has had the event.")
    ] = None
    dropout_rate: Annotated[
        list[float] | None, typer.Option(metavar="RATE...", help="The hazard of dropping out; or one an arm.")
    ] = None
    shape: Annotated[float | None, typer.Option(metavar="X", help="The Weibull shape.  [default: 1]")] = None
    delay: Annotated[float | None, typer.Option(metavar="TIME", help="The effect starts this long after entry.")] = None


def _one_or_pair(value: Any) -> Any:
    """Unwrap a list of one value, which stands for both arms. Anything else is returned as it is."""
    if isinstance(value, list) and len(value) == 1:
        return value[0]
    return value


def _design(arms: tuple[int, int, Any], censoring: list[float] | None, covariate: str, trial: TrialFlags) -> Any:
    """Make the design that the flags describe: a `Trial`, or with --censoring one of the paper's designs.

    `arms` holds the sizes of the two arms, and the true copula.
    """
    from jaxcg.runtime.checks.values import check_probability

    given = {name: _one_or_pair(value) for name, value in asdict(trial).items() if value is not None}
    if censoring and not given:
        return jaxcg.Design(*arms, _one_or_pair(censoring), covariate)
    if censoring or covariate != "binary" or "median" not in given:
        raise ValueError("give either --median with a trial's other flags, or --censoring for the paper's designs.")
    if trial.event_share is not None:
        share = check_probability("--event-share", given.pop("event_share"))
        given["events"] = max(round(share * sum(arms[:2])), 1)
    elif trial.follow_up is None:
        raise ValueError("give --follow-up, --event-share or both, to say when the trial is analysed.")
    return jaxcg.Trial(*arms, **given)


def command(
    *,
    hazard_ratio: Annotated[
        float | None, typer.Option(metavar="X", help="The second arm's hazard over the first's, to be detected.")
    ] = None,
    effect: Annotated[
        float | None,
        typer.Option(metavar="X", help="In its place: the log hazard ratio, or the effect of --covariate."),
    ] = None,
    trial: TrialFlags,
    censoring: Annotated[
        list[float] | None,
        typer.Option(metavar="R...", help="In place of a trial: the paper's share censored; or one a group."),
    ] = None,
    power: Annotated[float, typer.Option(metavar="P", help="The wanted power.")] = 0.8,
    tau: Annotated[float, typer.Option("--tau", metavar="TAU", help="The true Kendall's tau of the data.")] = 0.0,
    copula: Annotated[FamilyName, typer.Option(case_sensitive=False, help="The true copula of the data.")] = "clayton",
    covariate: Annotated[
        Literal["binary", "normal_mean", "normal_spread", "poisson"], typer.Option(help="The design.")
    ] = "binary",
    ratio: Annotated[float, typer.Option(metavar="X", min=0.01, max=100, help="n2 divided by n1.")] = 1.0,
    method: Annotated[TestName, typer.Option("--method", "--test", help="The test.")] = DEFAULT_TEST,
    horizon: Annotated[
        float | None, typer.Option(metavar="H", help="Where the RMST ends; with --censoring, in mean survival times.")
    ] = None,
    alternative: Alternative = "two-sided",
    margin: Margin = 0.0,
    null_hazard_ratio: NullHazardRatio = 1.0,
    assumed_tau: Annotated[
        float | None, typer.Option(metavar="TAU", help="The tau that the test assumes.  [default: the true one]")
    ] = None,
    assumed_copula: Annotated[
        FamilyName | None, typer.Option(case_sensitive=False, help="The copula it assumes.  [default: the true one]")
    ] = None,
    alpha: Annotated[float, typer.Option(metavar="P", help="The test's level.")] = 0.05,
    simulations: Annotated[int, typer.Option(metavar="N", help="Data sets at each size.")] = 1000,
    permutations: Permutations = 1000,
    resampling_risk: Annotated[
        float, typer.Option(metavar="P", help="Stop a test once its decision is this unlikely to change; try 0.0001.")
    ] = 0.0,
    max_size: Annotated[int, typer.Option(metavar="N", help="The largest group to try.")] = 10_000,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    workers: Workers = None,
    plot: Plot = None,
    as_json: Json = False,
) -> list[float]:
    """Find by simulation the group sizes that reach a wanted power."""
    from jaxcg.core.copulas.families import make_copula
    from jaxcg.runtime.checks.values import check_positive
    from jaxcg.studies.power.sample_size import sizes_in_ratio

    check_plot(plot)
    if (effect is None) == (hazard_ratio is None):
        raise ValueError("give either --hazard-ratio X, or --effect X for its logarithm.")
    if effect is None:
        if covariate != "binary":
            raise ValueError(f"the effect of --covariate {covariate} is no hazard ratio; give --effect.")
        effect = math.log(check_positive("--hazard-ratio", hazard_ratio))
    design = _design((*sizes_in_ratio(ratio), make_copula(copula, tau=tau)), censoring, covariate, trial)
    result = jaxcg.sample_size(
        design, effect, key=seed, power=power, test=method, assumed_tau=assumed_tau, assumed_copula=assumed_copula,
        horizon=horizon, alpha=alpha, n_simulations=simulations, n_permutations=permutations, max_size=max_size,
        alternative=alternative, margin=margin, null_hazard_ratio=null_hazard_ratio,
        resampling_risk=resampling_risk, workers=workers, client=scheduler,
    )  # fmt: skip
    if as_json:
        show_json({name: value for name, value in vars(result).items() if name[0] != "_" and value is not None})
    else:
        show(result)
    if plot is not None:
        save_figure(result.plot(), plot)
    # `with_cross_ratio` explains the Clayton taus that are returned.
    stated = {tau: copula}
    if assumed_tau is not None:
        stated[assumed_tau] = assumed_copula or copula
    return [value for value, family in stated.items() if family == "clayton"]
