"""The answer in words: the result under independent drop-out, and how different the drop-outs must be to change it.

Nothing here depends on a seed or on the user's taus, and nothing calls a result robust.
"""

import math

import numpy as np

from jaxcg.inference.thresholds import LARGEST_TAU
from jaxcg.report.findings import Findings
from jaxcg.report.measures import MeasureGrid, Threshold
from jaxcg.report.phrases import LEAVERS, MINUS, cross_ratio_of

_IF_INDEPENDENT = "if drop-out was independent"


def answer(found: Findings) -> list[str]:
    """The paragraphs that the page opens with. The first words say what kind of result there is."""
    if found.obstacle(found.ratio):
        paragraphs = _untestable(found)
    elif not found.is_sound(found.ratio):
        paragraphs = _too_small(found)
    elif not any(found.dropouts):
        paragraphs = _nobody_left(found)
    else:
        paragraphs = _with_thresholds(found)
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _untestable(found: Findings) -> list[list[str]]:
    cause = str(found.obstacle(found.ratio))
    if not found.data.event.any():
        return [["There was no event in either group, so the groups cannot be compared, and no result can tip."]]
    names = found.words.names
    counts = f"The data hold {found.counts(found.ratio, 0)} in {names[0]}, and {found.counts(found.ratio, 1)} in "
    counts += f"{names[1]}."
    if cause.startswith("there was"):
        opening = f"T{cause[1:]}, so the hazard ratio cannot be estimated, and it has no threshold."
    else:
        opening = f"The hazard ratio cannot be tested, and it has no threshold, since {cause}."
    rmst = _rmst_paragraph(found)
    if found.is_sound(found.rmst) and any(found.dropouts):
        return [[opening], [counts], rmst, _extent(found)]
    return [[opening], [counts], rmst]


def _too_small(found: Findings) -> list[list[str]]:
    """One statement for both measures, which calls neither significant nor not."""
    names = found.words.names
    small = np.flatnonzero(found.small_arms(found.ratio)).tolist()
    counts = ", and ".join(f"{found.counts(found.ratio, arm)} in {names[arm]}" for arm in small)
    if len(small) == 1:
        opening = f"One group is too small to be sure of a result: {counts}."
    elif small:
        opening = f"The groups are too small, or their events too few, to be sure of a result: {counts}."
    else:
        opening = (
            f"The groups within the strata are too small to be sure of a result: {len(found.data.time):,} patients "
            f"are spread over {len(found.data.strata):,} strata. Merge some strata."
        )
    ratio = found.estimate(found.ratio, found.ratio.at(0, 0))[0]
    difference = found.estimate(found.rmst, found.rmst.at(0, 0))[0]
    premise = "If drop-out was independent, the"
    if not any(found.dropouts):
        premise = "Nobody dropped out. The"
    estimates = (
        f"{premise} hazard ratio of {names[found.lead]} to {names[1 - found.lead]} is estimated at {ratio}, and the "
        f"difference in mean event-free time up to {found.until} at {difference} {found.words.unit}."
    )
    caution = (
        "The Wald intervals and p-values below rest on a normal approximation, which can mislead with so little data. "
        "Read them as a rough guide only. For that reason, this answer gives no threshold."
    )
    return [[opening], [estimates, caution]]


def _nobody_left(found: Findings) -> list[list[str]]:
    opening = "Nobody dropped out, so no assumption about drop-out can change the result."
    if not found.words.has_flags:
        opening = "Nobody was censored, so no assumption about drop-out can change the result."
    if _disagree(found):
        return [[opening, "The two measures disagree.", _ratio_result(found), _rmst_result(found)]]
    return [[opening, _ratio_result(found)], _rmst_paragraph(found)]


def _with_thresholds(found: Findings) -> list[list[str]]:
    headline = []
    if not found.words.has_flags:
        headline.append("No drop-outs were flagged, so every censored patient is taken as one.")
    if _disagree(found):
        headline += [
            f"The two measures disagree, {_IF_INDEPENDENT}.",
            _ratio_result(found),
            _rmst_result(found),
        ]
        ratio = _tipping(found, found.ratio, "The hazard ratio", with_counts=True)
        rmst = _tipping(found, found.rmst, "The difference in mean event-free time", with_counts=False)
        return [headline, ratio, rmst, _extent(found)]
    subject = "That" if found.ratio.at(0, 0).verdict else "The hazard ratio"
    nearest, *others = _tipping(found, found.ratio, subject, with_counts=True)
    headline += [_ratio_result(found, f", {_IF_INDEPENDENT}"), nearest]
    return [headline, others, _rmst_paragraph(found) + _which_tips_first(found), _extent(found)]


def _disagree(found: Findings) -> bool:
    """Whether the measures come to different conclusions under independent drop-out."""
    return found.is_sound(found.rmst) and found.ratio.at(0, 0).verdict != found.rmst.at(0, 0).verdict


def _ratio_result(found: Findings, premise: str = "") -> str:
    result = found.ratio.at(0, 0)
    ratio, interval, p = found.estimate(found.ratio, result)
    lead, other = found.words.names[found.lead], found.words.names[1 - found.lead]
    uncertainty = f"{found.words.level} interval {interval}, {p}"
    if not result.verdict:
        return (
            f"No significant difference in hazard was found between {lead} and {other}{premise} "
            f"(hazard ratio {ratio} for {lead}, {uncertainty})."
        )
    fall = 100 * (1 - math.exp(-abs(result.estimate)))
    percent = f"{fall:.0f}%"
    if fall < 1:
        percent = "less than 1%"
    elif fall > 99:
        percent = "more than 99%"
    return f"The hazard was {percent} lower in {lead} than in {other}{premise} (hazard ratio {ratio}, {uncertainty})."


def _rmst_result(found: Findings) -> str:
    result = found.rmst.at(0, 0)
    names = found.words.names
    subject = f"Mean event-free time up to {found.until} (the RMST)"
    better = int(result.estimate < 0)
    shown = result.towards(better)
    amount = f"{found.words.length(shown.estimate)} {found.words.unit} longer in {names[better]}"
    numbers = f"{found.words.level} interval {found.words.lengths(shown.lower, shown.upper)}, "
    numbers += found.words.p(shown.pvalue)
    if result.verdict:
        return f"{subject} was {amount} ({numbers})."
    return f"{subject} did not differ significantly: it was {amount} ({numbers})."


def _rmst_paragraph(found: Findings) -> list[str]:
    subject = f"Mean event-free time up to {found.until} (the RMST)"
    obstacle = found.obstacle(found.rmst)
    if obstacle:
        return [f"{subject} has no Wald test and no threshold, since {obstacle}."]
    if not found.is_sound(found.rmst):
        arm = int(found.small_arms(found.rmst).argmax())
        return [
            f"{subject} rests on too little to be sure of a difference: by then, {found.words.names[arm]} had "
            f"{found.counts(found.rmst, arm)}. Read its intervals as a rough guide only."
        ]
    if not any(found.dropouts):
        return [_rmst_result(found)]
    return [_rmst_result(found), *_tipping(found, found.rmst, "That", with_counts=False)]


def _tipping(found: Findings, measure: MeasureGrid, subject: str, with_counts: bool) -> list[str]:
    """A sentence for each of the measure's nearest thresholds. `subject` names the measure in the first."""
    chosen = measure.nearest(found.dropouts)
    is_significant = measure.at(0, 0).verdict != 0
    if not chosen:
        state = "significant" if is_significant else "not significant"
        return [f"{subject} remains {state} as far as the search went, {_range(found)}."]

    uncounted = {0, 1} if with_counts else set()

    def leavers(arm: int) -> str:
        if arm not in uncounted:
            return found.words.leavers(arm)
        uncounted.remove(arm)
        return found.words.leavers(arm, found.dropouts[arm])

    sentences: list[str] = []
    for threshold in chosen:
        moved = [(leavers(arm), sign) for arm, sign in enumerate(threshold.direction) if sign]
        condition = ", and ".join(f"{who} {_must_have_been(found, threshold, sign)}" for who, sign in moved)
        change = "no longer be significant"
        if not is_significant:
            change = f"become significant in favour of {found.words.names[threshold.favoured]}"
        says_the_same = is_significant or all(other.favoured == threshold.favoured for other in chosen)
        if not sentences:
            sentences.append(f"{subject} would {change} if {condition}.")
        elif not says_the_same:
            sentences.append(f"It would {change} if {condition}.")
        elif len(moved) == 1:
            sentences.append(f"The same holds if {condition}.")
        else:
            amounts = ", with ".join(f"{_amount(found, threshold, sign)} for {who}" for who, sign in moved)
            sentences.append(f"If both groups' drop-outs differed at once, less would be enough: {amounts}.")
    sentences += _reversal(found, measure, chosen[0])
    unmoved = [arm for arm in (0, 1) if found.dropouts[arm] and all(other.arms != [arm] for other in chosen)]
    if len(unmoved) == 2:
        sentences.append("Within the range searched, the drop-outs of one group alone cannot change it.")
    elif unmoved:
        sentences.append(f"Within the range searched, {leavers(unmoved[0])} cannot change it alone.")
    return sentences


def _reversal(found: Findings, measure: MeasureGrid, nearest: Threshold) -> list[str]:
    """Whether a significant result turns round altogether, further out in the direction of its nearest threshold."""
    size = measure.reversal(nearest.direction)
    if size is None:
        return []
    amounts = [
        f"{_strength(found, sign * size)} for {found.words.leavers(arm)}"
        for arm, sign in enumerate(nearest.direction)
        if sign
    ]
    loser = found.words.names[int(measure.at(0, 0).verdict > 0)]
    return [f"At {' and '.join(amounts)}, it would even favour {loser} significantly."]


def _strength(found: Findings, tau: float, bound: str = "") -> str:
    if found.families.at(tau) == "clayton":
        return f"{bound}{cross_ratio_of(tau)} times the hazard"
    return f"a Kendall's tau of {bound}{tau:.2g}".replace("-", MINUS)


def _amount(found: Findings, threshold: Threshold, sign: int) -> str:
    """How much one arm's drop-outs must have differed from those who stayed."""
    bound = "at least " if sign > 0 else "at most "
    if not threshold.lasts:
        bound = "about "
    return _strength(found, sign * threshold.size, bound)


def _must_have_been(found: Findings, threshold: Threshold, sign: int) -> str:
    """The predicate of a clause that says what one arm's drop-outs must have been like."""
    amount = _amount(found, threshold, sign)
    if found.families.at(sign) == "clayton":
        return f"had {amount} of those who stayed"
    return f"had been {LEAVERS[sign]} than those who stayed, with {amount}"


def _which_tips_first(found: Findings) -> list[str]:
    """Measures that agree under independent drop-out still part between their nearest thresholds."""
    if not found.is_sound(found.rmst):
        return []
    sizes = {}
    for name, measure in (("the hazard ratio", found.ratio), ("the RMST", found.rmst)):
        sizes[name] = min((threshold.size for threshold in measure.reached(found.dropouts)), default=math.inf)
    sooner, later = sorted(sizes, key=sizes.__getitem__)
    if round(sizes[sooner], 2) == round(sizes[later], 2):
        return []
    if math.isinf(sizes[later]):
        return [
            f"The two measures disagree on this: {sooner} can be tipped within the range searched, and {later} cannot."
        ]
    return [f"Of the two measures, {sooner} tips first, so they disagree until {later} tips too."]


def _range(found: Findings) -> str:
    if set(found.families) == {"clayton"}:
        largest = cross_ratio_of(LARGEST_TAU)
        return f"from 1/{largest} to {largest} times the hazard of those who stayed"
    return f"from a Kendall's tau of {MINUS}{LARGEST_TAU:g} to {LARGEST_TAU:g}"


def _extent(found: Findings) -> list[str]:
    """How far the search went, and what is left to the reader."""
    names = found.words.names
    where = "in each group alone and in both at once"
    if 0 in found.dropouts:
        whole = found.dropouts.index(0)
        where = f"in {names[1 - whole]}, since nobody dropped out of {names[whole]}"
    healthier, sicker = (f"{family.capitalize()}'s copula" for family in found.families)
    copula = sicker
    if healthier != sicker:
        copula = f"{sicker} for the sicker, and {healthier} for the healthier, which {sicker} cannot describe"
    return [
        f"The search covered healthier and sicker drop-outs, {_range(found)}, {where}. It assumed {copula}.",
        "The data cannot show how different the drop-outs really were. Whether a given difference is plausible is for "
        "the reader to judge, from what is known of why they left.",
    ]
