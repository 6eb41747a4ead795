"""Which comparison the flags of ``jaxcg test`` ask for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from typer import Option

from jaxcg.cli.flags.common import Alternative, Margin, TestName
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.runtime.wording import count_of, either, frequencies, listing

if TYPE_CHECKING:
    from jaxcg.data.outcome.subjects import Subjects
    from jaxcg.inference.comparisons.base import GroupTest


@dataclass(frozen=True)
class Question:
    """The flags that say which comparison to make."""

    method: Annotated[
        TestName, Option(case_sensitive=False, help="The test. All but l1 and logrank allow unequal censoring.")
    ] = DEFAULT_TEST
    horizon: Annotated[float | None, Option(metavar="TIME", help="The end of the period compared.")] = None
    alternative: Alternative = "two-sided"
    margin: Margin = 0.0
    ties: Annotated[
        Literal["efron", "breslow"], Option(case_sensitive=False, help="How the hazard ratio handles tied events.")
    ] = "efron"
    contrasts: Annotated[
        list[str] | None,
        Option(metavar="WORD...", help="tukey (all pairs), dunnett, or rows of weights, one for each group."),
    ] = None
    reference: Annotated[str | None, Option(metavar="LABEL", help="Compare each other group with this one.")] = None
    tipping_point: Annotated[
        bool,
        Option(
            "--tipping-point",
            help="Give each group its own tau, and find how much would change the conclusion: of the hazard ratio, "
            "or with --horizon of the RMST difference.",
        ),
    ] = False

    @property
    def tips_hazard_ratio(self) -> bool:
        """Whether the flags ask for the tipping point of the hazard ratio."""
        is_implied = self.method == DEFAULT_TEST and self.horizon is None
        return self.tipping_point and (self.method == "hazard_ratio" or is_implied)


def chosen_test(question: Question, data: Subjects, column: str | None, n_taus: int, level: float) -> GroupTest:
    """Choose the test that the flags and the number of groups call for. A flag that it would not use is refused."""
    import pandas as pd

    from jaxcg.inference.comparisons.choice import class_of, takers
    from jaxcg.inference.comparisons.groups import GroupsTest

    if data.group is None:
        raise ValueError(f"give the column of groups as --group COL. The columns are {listing(data.table.names, 30)}.")
    labels = data.group.categories.tolist()
    several = len(labels) > 2
    contrasted = bool(question.contrasts or question.reference)
    method = question.method
    if question.tips_hazard_ratio:
        method = "hazard_ratio"
    elif method == DEFAULT_TEST and (several or contrasted or question.tipping_point):
        method = "rmst"
    given = {name: getattr(question, name) for name in ("horizon", "alternative", "margin", "ties")}
    given = {name: value for name, value in given.items() if value != getattr(Question, name)}
    needs_two_groups = question.tipping_point or bool(given.keys() - {"horizon"})
    kind: type[GroupTest]
    if method == "rmst" and (several or contrasted) and not needs_two_groups:
        kind = GroupsTest
    else:
        kind = class_of(method)

    pick = ""
    if several:
        pick = f" Pick two, as in {data.table.options.hint('groups', labels[:2])}."
    found = (
        f"the rows in use hold {count_of(labels, 'group')} in column {column!r}: {frequencies(pd.Series(data.group))}."
    )
    if len(labels) < 2 or (several and kind.most_groups == 2):
        raise ValueError(f"the test compares two groups, but {found}{pick}")
    unused = [name for name in given if name not in kind.settings()]
    if unused:
        raise ValueError(f"settings such as --{unused[0]} belong to --method {either(takers(unused[0]))}.")
    if contrasted and kind is not GroupsTest:
        raise ValueError(
            "--contrasts and --reference belong to --method rmst, without --alternative, --margin or --tipping-point."
        )
    if question.tipping_point and ("margin" not in kind.settings() or given.keys() - {"horizon", "ties"}):
        raise ValueError("--tipping-point belongs to --method rmst or hazard_ratio, without --alternative or --margin.")
    if question.tipping_point and n_taus < 2:
        raise ValueError("--tipping-point needs several values of --tau, or none for a grid up to 0.75.")
    if data.strata is not None and not kind.most_strata:
        raise ValueError("--strata needs a test other than the bootstrap.")
    if "horizon" in kind.settings() and question.horizon is None:
        wanted = f"--horizon TIME, of at most {_longest(data)!r}."
        if several:
            raise ValueError(f"{found} To compare their restricted means, give {wanted}{pick}")
        raise ValueError(f"--method {method} needs {wanted}")
    return kind.checked(**given, level=level, **_contrasts(question, labels))


def _longest(data: Subjects) -> float:
    """The largest horizon that lies within the follow-up of every group in every stratum."""
    from jaxcg.runtime.checks.groups import MAX_GROUPS, check_complete, check_groups

    cohort = check_groups(data.time, data.event, cast(Any, data.group), None, data.strata, MAX_GROUPS)
    return check_complete(cohort).shared_follow_up


def _contrasts(question: Question, labels: list[Any]) -> dict[str, Any]:
    """Convert --contrasts and --reference to the arguments of `compare_groups`."""
    words = question.contrasts or ["tukey"]
    named = {str(label).casefold(): label for label in labels} | {str(label): label for label in labels}
    reference = question.reference
    if reference:
        # The exact spelling is tried first, and then any letter case. The test itself refuses an unknown label.
        reference = named.get(reference, named.get(reference.casefold(), reference))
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
