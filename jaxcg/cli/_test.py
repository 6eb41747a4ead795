"""``jaxcg test``: compare survival in two groups."""

from __future__ import annotations

import shlex
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxcg
from jaxcg.cli._input import GroupColumn, GroupLabels, OutcomeFlags, ReadingFlags, load
from jaxcg.cli._options import (
    Family,
    File,
    Json,
    Permutations,
    Plot,
    ScheduleFlag,
    Seed,
    Taus,
    TestName,
    Threads,
    assumed_taus,
    check_plot,
    save_plot,
)
from jaxcg.cli._terminal import show, show_json
from jaxcg.registry import DEFAULT_TEST, TESTS, WITH_COPULA, WITH_HORIZON
from jaxcg.runtime.wording import counted, listing, tally

if TYPE_CHECKING:
    from jaxcg.cli._subjects import Subjects

TIPPING_TAUS = [step / 8 for step in range(7)]


def command(
    file: File,
    outcome: OutcomeFlags,
    *,
    group: GroupColumn = None,
    groups: GroupLabels = None,
    method: Annotated[TestName, Option(case_sensitive=False, help="rmst allows unequal censoring.")] = DEFAULT_TEST,
    horizon: Annotated[float | None, Option(metavar="TIME", help="For rmst: the end of the period compared.")] = None,
    tipping_point: Annotated[
        bool, Option("--tipping-point", help="The RMST difference with each --tau in each group. Needs --horizon.")
    ] = False,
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
    """Test whether two groups survive alike.

    The default is the L1 permutation test, with the logrank test beside it. Several values of --tau show how the
    conclusion depends on the assumed dependence.
    """
    if tipping_point:
        if method not in (DEFAULT_TEST, "rmst"):
            raise ValueError(f"--tipping-point compares restricted means, so it takes no --method {method}.")
        method, tau = "rmst", tau or TIPPING_TAUS
        if len(tau) < 2:
            raise ValueError("--tipping-point needs several values of --tau, or none for a grid from 0 to 0.75.")
    test = TESTS[method]
    if horizon is not None and not test.takes_horizon:
        raise ValueError(f"--horizon belongs to --method {' or '.join(WITH_HORIZON)}.")
    if method not in WITH_COPULA and any(tau or ()):
        raise ValueError(f"the {method} test assumes independent censoring, so it takes no --tau.")
    check_plot(plot, file)

    from jaxcg.core.copulas import make_copula
    from jaxcg.runtime.checks import MAX_PERMUTATIONS, check_count, check_probability
    from jaxcg.runtime.cohort import check_two_groups

    check_count("--permutations", permutations, 1, MAX_PERMUTATIONS)
    check_count("--seed", seed, 0, 2**64 - 1)
    check_probability("--alpha", alpha)
    copulas = [make_copula(family, value) for value in tau or [0.0]]
    data = load(file, reading, outcome, group, groups)
    _check_groups(data, group)
    sample: tuple[Any, Any, Any] = data.time, data.event, data.group
    if test.takes_horizon and horizon is None:
        raise ValueError(
            f"--method {method} needs --horizon TIME, of at most {check_two_groups(*sample).shared_follow_up!r}."
        )

    run: dict[str, Any] = {
        "key": seed,
        "n_permutations": permutations,
        "schedule": schedule,
        "dropout": data.dropout,
        "workers": workers,
    }
    result: Any = None
    with ThreadPoolExecutor(1) as pool:
        # Compiling is most of a small test's time, so do both at once.
        beside = pool.submit(jaxcg.logrank_test, *sample, dropout=data.dropout)
        taus = assumed_taus(tau, family, data) if method in WITH_COPULA else []
        if tipping_point and horizon is not None:
            result = jaxcg.tipping_point(*sample, taus, family, horizon=horizon, dropout=data.dropout, alpha=alpha)
        elif len(taus) > 1:
            result = jaxcg.sensitivity(*sample, taus, family, method=method, horizon=horizon, alpha=alpha, **run)
        elif method in WITH_COPULA:
            run |= {"horizon": horizon, "level": 1 - alpha} if test.takes_horizon else {}
            result = getattr(jaxcg, test.function)(*sample, copulas[0], **run)
    logrank = beside.result()
    result = result or logrank

    psi = result.psi(alpha) if hasattr(result, "psi") and result.exact else None
    if as_json:
        extra = {} if result is logrank else {"seed": seed, "logrank": logrank.to_dict()}
        show_json(
            {"method": method} | result.to_dict() | ({} if psi is None else {"psi": psi}) | extra | data.to_dict()
        )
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


def _check_groups(data: Subjects, name: str | None) -> None:
    import pandas as pd

    if data.group is None:
        raise ValueError(f"give the column of groups as --group COL. The columns are {listing(data.table.names, 30)}.")
    labels = data.group.categories
    if len(labels) != 2:
        example = shlex.join(str(label) for label in labels[:2])
        raise ValueError(
            f"the test compares two groups, but the rows in use hold {counted(labels, 'group')} in column {name!r}: "
            f"{tally(pd.Series(data.group))}." + (f" Pick two, as in --groups {example}." if len(labels) > 2 else "")
        )
