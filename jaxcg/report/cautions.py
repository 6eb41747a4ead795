"""What a reader must know to weigh the answer. The page sets these sentences directly under it."""

from jaxcg.inference.comparisons.few_events import FewEventsWarning
from jaxcg.inference.comparisons.untestable import lone_strata_lines
from jaxcg.report.findings import Findings
from jaxcg.runtime.wording import warn


def of_answer(found: Findings, why_rmst_is_pooled: str | None) -> list[str]:
    """The cautions that no seed can change. Those on which the analyst can act are raised as warnings too."""
    _warn_of_missing_numbers(found)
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
    return cautions


def _warn_of_missing_numbers(found: Findings) -> None:
    """A program that reads only the numbers does not see the answer's words."""
    for measure in found.measures:
        obstacle = found.obstacle(measure)
        if obstacle:
            warn(f"there is no Wald test of {found.words.title(measure.name)}, since {obstacle}.", FewEventsWarning)
    for measure in found.searched:
        if len(found.cut_short(measure)):
            warn(
                f"the search for thresholds of {found.words.title(measure.name)} ended early in some directions, since "
                f"{found.why_no_number(measure)}.",
                FewEventsWarning,
            )
