"""Telling when the hazard ratio cannot be tested, or its test is known to reject too often.

docs/unequal-censoring.md has the measurements.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcg.inference.comparisons.few_events import FewEventsWarning
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import count_of, listing, warn

_MANY_LEFT_OUT = 0.1  # of the subjects. Fewer are usual where small sites are the strata, and the result lists them


def _cells(data: Cohort) -> Int[np.ndarray, " n"]:
    """Each subject's place in a table of strata by groups."""
    return 2 * data.stratum + data.group if data.strata else data.group


def _counts(data: Cohort, flags: Bool[np.ndarray, " n"] | None = None) -> Float[np.ndarray, "strata 2"]:
    """In each stratum and group, the subjects or those who are flagged."""
    return np.bincount(_cells(data), flags, 2 * max(len(data.strata), 1)).reshape(-1, 2)


def _lone_strata(data: Cohort) -> tuple[list[object], int]:
    """The strata that lack a group, and the number of their subjects."""
    if not data.strata:
        return [], 0
    sizes = _counts(data)
    lone = np.flatnonzero(sizes.min(axis=1) == 0)
    return [data.strata[code] for code in lone], int(sizes[lone].sum())


def lone_strata_lines(data: Cohort) -> list[tuple[str, str]]:
    """A result's line on the strata that add nothing, if there are any."""
    strata, subjects = _lone_strata(data)
    if not strata:
        return []
    return [("not compared", f"{count_of(subjects, 'subject')} whose stratum lacks a group: {listing(strata, 4)}")]


def _warn_of_lone_strata(data: Cohort) -> None:
    strata, subjects = _lone_strata(data)
    if _MANY_LEFT_OUT * len(data.time) < subjects < len(data.time):
        warn(
            f"{subjects:,} of the {len(data.time):,} subjects add nothing to the hazard ratio, since their stratum "
            f"lacks a group: {listing(strata, 4)}. Merge such strata with others to use them."
        )


def why_untestable(data: Cohort) -> str:
    """The cause of a hazard ratio that has no standard error, as a clause."""
    if not data.event.any():
        return "there is no event"
    if _lone_strata(data)[1] == len(data.time):
        return "no stratum holds both groups, so they are never at risk together"
    events = data.per_group(data.event)
    if 0 in events:
        return f"group {data.labels[events.index(0)]!r} has no event"
    cells = _cells(data)
    last = np.full(_counts(data).size, -np.inf)
    np.maximum.at(last, cells, data.time)
    compared = data.per_group(data.event & (data.time <= last[cells ^ 1]))  # the other group's cell is the neighbour
    where = " in the same stratum" if data.strata else ""
    if not any(compared):
        return f"no event happens while both groups are at risk{where}"
    if 0 in compared:
        own = compared.index(0)
        return f"group {data.labels[own]!r} has no event while group {data.labels[1 - own]!r} is at risk{where}"
    return "the events are so few and so tied that the estimate has no variance"


def warn_of_thin_curves(data: Cohort, taus: Float[np.ndarray, "pairs 2"], what: str = "pairs of taus") -> None:
    pass


def warn_of_limits(data: Cohort, taus: Float[np.ndarray, "pairs 2"], is_testable: bool) -> None:
    """All the warnings of a hazard ratio that was estimated at these pairs of taus."""
    _warn_of_lone_strata(data)
    if is_testable:
        warn_of_thin_curves(data, taus)
    else:
        warn(f"the hazard ratio has no interval or p-value (NaN), since {why_untestable(data)}.", FewEventsWarning)
