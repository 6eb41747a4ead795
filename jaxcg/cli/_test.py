"""``jaxcg test``: compare survival in two groups."""

from __future__ import annotations

import shlex
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from jaxcg.cli._input import Group, Groups, Outcome, Reading, load
from jaxcg.cli._options import (
    Family,
    File,
    Json,
    Permutations,
    Plot,
    Schedule,
    Seed,
    Taus,
    assumed_taus,
    check_plot,
    save_plot,
)
from jaxcg.cli._terminal import show, show_json

if TYPE_CHECKING:
    from jaxcg.data._subjects import Subjects


def command(
    file: File,
    outcome: Outcome,
    *,
    group: Group = None,
    groups: Groups = None,
    method: Annotated[
        Literal["l1", "rmst", "logrank"], Option(case_sensitive=False, help="The test. rmst allows unequal censoring.")
    ] = "l1",
    horizon: Annotated[float | None, Option(metavar="TIME", help="For rmst: the end of the period compared.")] = None,
    family: Family = "clayton",
    tau: Taus = None,
    permutations: Permutations = 1000,
    alpha: Annotated[
        float, Option(metavar="LEVEL", help="The level of conclusions; intervals have 1 minus this.")
    ] = 0.05,
    seed: Seed = 0,
    schedule: Schedule = "auto",
    plot: Plot = None,
    as_json: Json = False,
    reading: Reading,
) -> None:
    """Test whether two groups survive alike.

    The default is the L1 permutation test, with the logrank test beside it. Several values of --tau show how the
    conclusion depends on the assumed dependence.
    """
    if horizon is not None and method != "rmst":
        raise ValueError("--horizon belongs to --method rmst.")
    if method == "logrank" and any(tau or ()):
        raise ValueError("the logrank test assumes independent censoring, so it takes no --tau.")
    check_plot(plot, file)

    from jaxcg.core._copulas import make_copula
    from jaxcg.inference._checks import MAX_PERMUTATIONS, check_count, check_probability
    from jaxcg.inference._l1 import permutation_test
    from jaxcg.inference._logrank import logrank_test
    from jaxcg.inference._rmst import rmst_test
    from jaxcg.inference._sensitivity import sensitivity

    check_count("--permutations", permutations, 1, MAX_PERMUTATIONS)
    check_count("--seed", seed, 0, 2**64 - 1)
    check_probability("--alpha", alpha)
    copulas = [make_copula(family, value) for value in tau or [0.0]]
    data = load(file, reading, outcome, group, groups)
    _check_groups(data, group)
    if method == "rmst" and horizon is None:
        raise ValueError(f"--method rmst needs --horizon TIME, of at most {_shared_follow_up(data)!r}.")

    sample: tuple[Any, Any, Any] = data.time, data.event, data.group
    run: dict[str, Any] = {"key": seed, "n_permutations": permutations, "schedule": schedule}
    result: Any = None
    with ThreadPoolExecutor(1) as pool:
        beside = pool.submit(logrank_test, *sample)  # Compiling is most of a small test's time, so do both at once.
        if method != "logrank" and len(taus := assumed_taus(tau, family)) > 1:
            result = sensitivity(*sample, taus, family, method=method, horizon=horizon, alpha=alpha, **run)
        elif method == "l1":
            result = permutation_test(*sample, copulas[0], **run)
        elif horizon is not None:
            result = rmst_test(*sample, copulas[0], horizon, level=1 - alpha, **run)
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

    from jaxcg.data._wording import counted, listing, tally

    if data.group is None:
        raise ValueError(f"give the column of groups as --group COL. The columns are {listing(data.table.names, 30)}.")
    labels = data.group.categories
    if len(labels) != 2:
        example = shlex.join(str(label) for label in labels[:2])
        raise ValueError(
            f"the test compares two groups, but the rows in use hold {counted(labels, 'group')} in column {name!r}: "
            f"{tally(pd.Series(data.group))}." + (f" Pick two, as in --groups {example}." if len(labels) > 2 else "")
        )


def _shared_follow_up(data: Subjects) -> float:
    from jaxcg.inference._checks import check_two_groups

    return check_two_groups(data.time, data.event, data.group).shared_follow_up
