"""Which comparison the flags of ``jaxcg test`` ask for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from jaxcg.cli.flags.common import TestName
from jaxcg.registry import DEFAULT_TEST, TESTS, WITH_HORIZON
from jaxcg.runtime.wording import count_of, frequencies, listing

if TYPE_CHECKING:
    from jaxcg.data.outcome.subjects import Subjects


@dataclass(frozen=True)
class Question:
    """The flags that say which comparison to make."""

    method: Annotated[
        TestName, Option(case_sensitive=False, help="The test. rmst and bootstrap allow unequal censoring.")
    ] = DEFAULT_TEST
    horizon: Annotated[float | None, Option(metavar="TIME", help="The end of the period compared.")] = None
    alternative: Annotated[
        Literal["two-sided", "greater", "less"], Option(help="For rmst: the first group's against the second's.")
    ] = "two-sided"
    contrasts: Annotated[
        list[str] | None,
        Option(metavar="WORD...", help="tukey (all pairs), dunnett, or rows of weights, one for each group."),
    ] = None
    reference: Annotated[str | None, Option(metavar="LABEL", help="Compare each other group with this one.")] = None
    tipping_point: Annotated[
        bool, Option("--tipping-point", help="The RMST difference with each --tau in each group. Needs --horizon.")
    ] = False


def chosen_method(question: Question, data: Subjects, column: str | None, n_taus: int) -> str:
    """The test that the flags and the number of groups call for. A flag that it would not use is refused."""
    import pandas as pd

    if data.group is None:
        raise ValueError(f"give the column of groups as --group COL. The columns are {listing(data.table.names, 30)}.")
    labels = data.group.categories
    one_sided = question.alternative != "two-sided"
    contrasted = bool(question.contrasts or question.reference)
    several = len(labels) > 2
    method = (
        "rmst"
        if question.method == DEFAULT_TEST and (several or contrasted or question.tipping_point)
        else question.method
    )
    pick = f" Pick two, as in {data.table.options.hint('groups', list(labels[:2]))}." if several else ""
    found = (
        f"the rows in use hold {count_of(labels, 'group')} in column {column!r}: {frequencies(pd.Series(data.group))}."
    )
    if len(labels) < 2 or (several and (one_sided or question.tipping_point or method not in ("rmst", "logrank"))):
        raise ValueError(f"the test compares two groups, but {found}{pick}")
    if several and method == "rmst" and question.horizon is None:
        raise ValueError(
            f"{found} To compare their restricted means, give --horizon TIME, of at most {_longest(data)!r}.{pick}"
        )
    refusals = {
        f"--horizon belongs to --method {' or '.join(WITH_HORIZON)}": question.horizon is not None
        and method not in WITH_HORIZON,
        "--alternative, --contrasts, --reference and --tipping-point belong to --method rmst, one at a time": (
            one_sided + contrasted + question.tipping_point > (method == "rmst")
        ),
        "--alternative, --contrasts and --reference take one --tau": (one_sided or contrasted) and n_taus > 1,
        "--tipping-point needs several values of --tau, or none for a grid from 0 to 0.75": question.tipping_point
        and n_taus < 2,
        "--strata needs a permutation test or the logrank test": data.strata is not None
        and (question.tipping_point or TESTS[method].draws != "permutations"),
    }
    for message in filter(refusals.get, refusals):
        raise ValueError(f"{message}.")
    return method


def _longest(data: Subjects) -> float:
    from jaxcg.runtime.checks.groups import MAX_GROUPS, check_complete, check_groups

    return check_complete(
        check_groups(data.time, data.event, data.group, None, data.strata, MAX_GROUPS)
    ).shared_follow_up


def chosen_horizon(question: Question, method: str, data: Subjects) -> Any:
    if method in WITH_HORIZON and question.horizon is None:
        raise ValueError(f"--method {method} needs --horizon TIME, of at most {_longest(data)!r}.")
    return question.horizon


def chosen_contrasts(question: Question, labels: list[Any]) -> dict[str, Any]:
    """The arguments of `compare_groups`; none if two groups are simply compared."""
    if len(labels) == 2 and not (question.contrasts or question.reference):
        return {}
    words = question.contrasts or ["tukey"]
    named = {str(label).casefold(): label for label in labels} | {str(own): own for own in labels}
    reference = question.reference and named.get(
        question.reference, named.get(question.reference.casefold(), question.reference)
    )
    if words in (["tukey"], ["dunnett"]):
        return {"contrasts": words[0], "reference": reference}
    try:
        weights = [float(word) for word in words]
    except ValueError:
        raise ValueError(f"--contrasts takes tukey, dunnett, or {len(labels)} weights for each contrast.") from None
    return {
        "contrasts": [weights[i : i + len(labels)] for i in range(0, len(weights), len(labels))],
        "reference": reference,
    }
