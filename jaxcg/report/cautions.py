"""What a reader must know to weigh the answer. The page sets these sentences directly under it."""

from jaxcg.inference.comparisons.few_events import FewEventsWarning
from jaxcg.inference.comparisons.untestable import lone_strata_lines
from jaxcg.report.findings import Findings
from jaxcg.runtime.wording import warn

_NAMES = {"hazard_ratio": "the hazard ratio", "rmst": "the RMST"}


def of_answer(found: Findings, why_rmst_is_pooled: str | None) -> list[str]:
    """The cautions that no seed can change. Those on which the analyst can act are raised as warnings too."""
    _warn_of_unsound_tests(found)
    cautions = []
    if not found.words.has_flags and any(found.dropouts):
        cautions.append(
            f"All censored patients ({sum(found.dropouts):,}) count as drop-outs here, even those who completed the "
            "study. The end of a study says nothing about a patient's risk, so thresholds that count it can be far "
            "from the right ones. Flag those who really dropped out, and make the report again."
        )
    if why_rmst_is_pooled:
        cautions.append(f"The RMST is not stratified, since {why_rmst_is_pooled}.")
        warn(f"the RMST is not stratified, since {why_rmst_is_pooled}. Merge strata, or take an earlier horizon")
    if not found.obstacle(found.ratio):
        cautions += [f"The hazard ratio leaves out {who}." for _, who in lone_strata_lines(found.data)]
    for measure in found.measures:
        rows = measure.directions(found.dropouts).itertuples()
        is_searched = all(measure.is_defined_along((row.direction1, row.direction2)) for row in rows)
        if not is_searched and not found.obstacle(measure):
            cautions.append(
                f"The test of {_NAMES[measure.name]} is undefined under some assumptions, so it may have thresholds "
                "that were not found. The table of thresholds marks those directions."
            )
    return cautions


def _warn_of_unsound_tests(found: Findings) -> None:
    """A program that reads only the numbers does not see the answer's words."""
    untestable: dict[str, list[str]] = {}
    unsure = []
    for measure in found.measures:
        obstacle = found.obstacle(measure)
        if obstacle:
            untestable.setdefault(obstacle, []).append(_NAMES[measure.name])
        elif not found.is_sound(measure):
            unsure.append(_NAMES[measure.name])
    for obstacle, names in untestable.items():
        warn(f"there is no Wald test of {' or '.join(names)}, since {obstacle}.", FewEventsWarning)
    if unsure:
        warn(
            f"the groups hold too few patients or events for the normal approximation, so the Wald test of "
            f"{' and of '.join(unsure)} may mislead.",
            FewEventsWarning,
        )
