"""Which comparison the flags of ``jaxcg test`` ask for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from typer import Option

from jaxcg.cli.flags.common import Alternative, Margin, NullHazardRatio, TestName
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.runtime.wording import count_of, either, frequencies, listing

if TYPE_CHECKING:
    from jaxcg.data.outcome.subjects import Subjects
    from jaxcg.inference.comparisons.base import GroupTest


@dataclass(frozen=True)
class Question:
    """The flags that say which comparison to make."""

    method: Annotated[
        TestName | None,
        Option(case_sensitive=False, help="The test.  [default: hazard_ratio; rmst with --horizon or several groups]"),
    ] = None
    horizon: Annotated[float | None, Option(metavar="TIME", help="The end of the period compared.")] = None
    alternative: Alternative = "two-sided"
    margin: Margin = 0.0
    null_hazard_ratio: NullHazardRatio = 1.0
    ties: Annotated[
        Literal["efron", "breslow"], Option(case_sensitive=False, help="How the hazard ratio handles tied events.")
    ] = "efron"
    assume_equal_censoring: Annotated[
        bool,
        Option(
            "--assume-equal-censoring", help="Give the l1 test's p-value whatever the censoring, as the paper does."
        ),
    ] = False
    contrasts: Annotated[
        list[str] | None,
        Option(metavar="WORD...", help="tukey (all pairs), dunnett, or rows of weights, one for each group."),
    ] = None
    reference: Annotated[
        str | None, Option(metavar="LABEL", help="The control, with which each other group is compared.")
    ] = None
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
        return self.tipping_point and self.method_for(2) == "hazard_ratio"

    def method_for(self, n_groups: int) -> str:
        """Return the test that was named, or else the default for so many groups."""
        if self.method:
            return self.method
        if n_groups > 2 or self.contrasts or self.horizon is not None:
            return "rmst"
        return DEFAULT_TEST


def _named(label: str, labels: list[Any]) -> Any:
    """Find a group by its exact spelling, or else in any letter case. An unknown label is returned as it is."""
    named = {str(label).casefold(): label for label in labels} | {str(label): label for label in labels}
    return named.get(label, named.get(label.casefold(), label))


def ordered_groups(question: Question, test: GroupTest, group: Any) -> Any:
    """Return the column of groups. For a test of two, --reference comes first, so that a hazard ratio is over it."""
    if not question.reference or "reference" in test.settings():
        return group
    labels = group.categories.tolist()
    reference = _named(question.reference, labels)
    if reference not in labels:
        raise ValueError(f"--reference must be one of the groups, {listing(labels)}; got {question.reference!r}.")
    return group.reorder_categories(sorted(labels, key=lambda label: label != reference))


def chosen_test(question: Question, data: Subjects, column: str | None, n_taus: int, level: float) -> GroupTest:
    """Choose the test that the flags and the number of groups call for. A flag that it would not use is refused."""
    import pandas as pd

    from jaxcg.inference.comparisons.choice import class_of, takers
    from jaxcg.inference.comparisons.groups import GroupsTest

    if data.group is None:
        raise ValueError(f"give the column of groups as --group COL. The columns are {listing(data.table.names, 30)}.")
    labels = data.group.categories.tolist()
    several = len(labels) > 2
    method = question.method_for(2 if question.tipping_point else len(labels))
    given = {
        name: getattr(question, name)
        for name in ("horizon", "alternative", "margin", "null_hazard_ratio", "ties", "assume_equal_censoring")
    }
    given = {name: value for name, value in given.items() if value != getattr(Question, name)}
    needs_two_groups = question.tipping_point or bool(given.keys() - {"horizon"})
    kind: type[GroupTest]
    if method == "rmst" and (several or question.contrasts or question.reference) and not needs_two_groups:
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
    if "margin" in unused and method == "hazard_ratio":
        raise ValueError(
            "--margin is a difference of RMSTs. Give a hazard ratio's margin as --null-hazard-ratio, such as 1.3: the "
            "ratio, and not its logarithm."
        )
    if unused:
        raise ValueError(
            f"settings such as --{unused[0].replace('_', '-')} belong to --method {either(takers(unused[0]))}."
        )
    if question.contrasts and kind is not GroupsTest:
        raise ValueError("--contrasts belongs to --method rmst, without --alternative, --margin or --tipping-point.")
    if question.reference and several and kind is not GroupsTest:
        raise ValueError(f"with more than two groups, --reference belongs to --method rmst.{pick}")
    if question.tipping_point and ("alternative" not in kind.settings() or given.keys() & {"alternative", "margin"}):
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
    reference = question.reference and _named(question.reference, labels)  # The test refuses an unknown label.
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
