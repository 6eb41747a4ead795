"""``jaxcg sample-size``: the group sizes that reach a wanted power."""

from fractions import Fraction
from typing import Annotated, Any, Literal

import typer

import jaxcg
from jaxcg.cli._options import FamilyName, Json, Permutations, Plot, Seed, TestName, check_plot
from jaxcg.cli._study import Scheduler, Workers
from jaxcg.cli._terminal import show, show_json
from jaxcg.registry import DEFAULT_TEST
from jaxcg.runtime.output import save_figure

_FIRST_GUESS = 50


def command(
    effect: Annotated[float, typer.Option(metavar="X", help="The effect to detect; by default a log hazard ratio.")],
    censoring: Annotated[
        list[float],
        typer.Option(metavar="R...", help="The share censored under independence and no effect; or one a group."),
    ],
    power: Annotated[float, typer.Option(metavar="P", help="The wanted power.")] = 0.8,
    tau: Annotated[float, typer.Option("--tau", metavar="TAU", help="The true Kendall's tau of the data.")] = 0.0,
    copula: Annotated[FamilyName, typer.Option(case_sensitive=False, help="The true copula of the data.")] = "clayton",
    covariate: Annotated[
        Literal["binary", "normal_mean", "normal_spread", "poisson"], typer.Option(help="The design.")
    ] = "binary",
    ratio: Annotated[float, typer.Option(metavar="X", min=0.01, max=100, help="n2 divided by n1.")] = 1.0,
    method: Annotated[TestName, typer.Option("--method", "--test", help="The test.")] = DEFAULT_TEST,
    horizon: Annotated[
        float | None, typer.Option(metavar="H", help="Where the RMST ends, in mean survival times without effect.")
    ] = None,
    assumed_tau: Annotated[
        float | None, typer.Option(metavar="TAU", help="The tau that the test assumes.  [default: the true one]")
    ] = None,
    assumed_copula: Annotated[
        FamilyName | None, typer.Option(case_sensitive=False, help="The copula it assumes.  [default: the true one]")
    ] = None,
    alpha: Annotated[float, typer.Option(metavar="P", help="The test's level.")] = 0.05,
    simulations: Annotated[int, typer.Option(metavar="N", help="Data sets at each size.")] = 1000,
    permutations: Permutations = 1000,
    max_size: Annotated[int, typer.Option(metavar="N", help="The largest group to try.")] = 10_000,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    workers: Workers = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find by simulation the group sizes that reach a wanted power."""
    from jaxcg.core.copulas import make_copula
    from jaxcg.runtime.checks import check_real

    check_plot(plot)
    n2, n1 = Fraction(check_real("--ratio", ratio)).limit_denominator(100).as_integer_ratio()
    scale = max(_FIRST_GUESS // max(n1, n2), 1)
    shares: Any = censoring[0] if len(censoring) == 1 else censoring
    design = jaxcg.Design(scale * n1, scale * n2, make_copula(copula, tau=tau), shares, covariate)
    result = jaxcg.sample_size(
        design, effect, key=seed, power=power, test=method, assumed_tau=assumed_tau, assumed_copula=assumed_copula,
        horizon=horizon, alpha=alpha, n_simulations=simulations, n_permutations=permutations, max_size=max_size,
        workers=workers, client=scheduler,
    )  # fmt: skip
    if as_json:
        show_json({name: value for name, value in vars(result).items() if not name.startswith("_")})
    else:
        show(result)
    if plot is not None:
        save_figure(result.plot(), plot)
