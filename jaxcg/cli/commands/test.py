"""``jaxcg test``: compare survival in groups."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Option

import jaxcg
from jaxcg.cli.flags.common import (
    Family,
    File,
    Json,
    Permutations,
    Plot,
    ScheduleFlag,
    Seed,
    Taus,
    Threads,
    assumed_taus,
    check_plot,
    save_plot,
)
from jaxcg.cli.flags.files import GroupColumn, GroupLabels, OutcomeFlags, ReadingFlags, load
from jaxcg.cli.flags.question import Question, chosen_contrasts, chosen_horizon, chosen_method
from jaxcg.cli.terminal import show, show_json
from jaxcg.registry import TESTS, WITH_COPULA

TIPPING_TAUS = [step / 8 for step in range(7)]


def command(
    file: File,
    outcome: OutcomeFlags,
    *,
    group: GroupColumn = None,
    groups: GroupLabels = None,
    strata: Annotated[list[str] | None, Option(metavar="COL...", help="Compare within these strata.")] = None,
    question: Question,
    family: Family = "clayton",
    tau: Taus = None,
    permutations: Permutations = 1000,
    alpha: Annotated[
        float, Option(metavar="LEVEL", help="The level of conclusions; intervals have 1 minus this.")
    ] = 0.05,
    seed: Seed = 0,
    schedule: ScheduleFlag = "auto",
    workers: Threads = None,
    plot: Plot = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> None:
    """Test whether groups survive alike.

    For two groups the default is the L1 permutation test. More are compared by their restricted means, up to --horizon.
    The logrank test stands beside either. Several values of --tau show how the conclusion depends on the dependence.
    """
    if question.method not in WITH_COPULA and any(tau or ()):
        raise ValueError(f"the {question.method} test assumes independent censoring, so it takes no --tau.")
    tau = tau or (TIPPING_TAUS if question.tipping_point else None)
    check_plot(plot, file)

    from jaxcg.core.copulas.families import make_copula
    from jaxcg.runtime.checks.values import MAX_PERMUTATIONS, check_count, check_probability

    check_count("--permutations", permutations, 1, MAX_PERMUTATIONS)
    check_count("--seed", seed, 0, 2**64 - 1)
    check_probability("--alpha", alpha)
    copulas = [make_copula(family, value) for value in tau or [0.0]]
    data = load(file, reading, outcome, group, groups, strata)
    method = chosen_method(question, data, group, len(copulas))
    sample: tuple[Any, Any, Any] = data.time, data.event, data.group
    run: dict[str, Any] = {"dropout": data.dropout} | ({"strata": data.strata} if strata else {})
    result: Any = None
    if method in WITH_COPULA:
        taus = assumed_taus(tau, family, data)
        test = TESTS[method]
        horizon = chosen_horizon(question, method, data)
        drawn: dict[str, Any] = run | {"key": seed, "schedule": schedule, "workers": workers}
        if question.tipping_point:
            result = jaxcg.tipping_point(*sample, taus, family, horizon=horizon, alpha=alpha, **run)
        elif len(taus) > 1:
            drawn |= {"method": method, "horizon": horizon, "alpha": alpha, "n_permutations": permutations}
            result = jaxcg.sensitivity(*sample, taus, family, **drawn)
        else:
            drawn |= {f"n_{test.draws}": permutations} | (
                {"horizon": horizon, "level": 1 - alpha} if horizon is not None else {}
            )
            drawn |= {} if question.alternative == "two-sided" else {"alternative": question.alternative}
            chosen = chosen_contrasts(question, sample[2].categories.tolist())
            result = getattr(jaxcg, "compare_groups" if chosen else test.function)(
                *sample, copulas[0], **drawn, **chosen
            )
    logrank = jaxcg.logrank_test(*sample, **run)
    result = result or logrank

    psi = result.psi(alpha) if hasattr(result, "psi") and result.exact else None
    if as_json:
        extra = ({} if psi is None else {"psi": psi}) | (
            {} if result is logrank else {"seed": seed, "logrank": logrank.to_dict()}
        )
        show_json({"method": method} | result.to_dict() | extra | data.to_dict())
    else:
        show(f"{data.coding}\n\n{result}")
        if psi is not None:
            show(f"\nThe randomised test at level {alpha:g} rejects with probability psi = {psi:.4g}.")
        if result is not logrank:
            show(f"\n{logrank_line(logrank)}")
    if plot is not None:
        save_plot(result.plot(), plot, data.time_label)


def logrank_line(logrank: Any) -> str:
    return f"Logrank test (independent censoring): chi-square = {logrank.statistic:.4g}, p = {logrank.pvalue:.4g}"
