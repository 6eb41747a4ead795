"""Telling when the hazard ratio cannot be tested, or its test is known to reject too often.

docs/unequal-censoring.md has the measurements.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcg.core.copulas.base import Copula
from jaxcg.inference.arms import Arms
from jaxcg.inference.comparisons.few_events import FewEventsWarning
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import count_of, listing, warn

Pairs = Sequence[tuple[Copula, Copula]]
"""The assumptions under which the groups were compared, each as a copula for the first group and one for the second."""

# A warning comes if the strata that lack a group hold more than this share of the subjects. Fewer are usual where small
# sites are the strata, and the result lists them anyway.
_MANY_LEFT_OUT = 0.1
# A group with fewer subjects is always warned of. Beside a larger group the level passed 0.08 with 14, and this leaves
# a margin.
_SMALL_GROUP = 20

# These five were fitted to the levels of a thousand random designs, and are checked on others by
# experiments/hazard_ratio/limits.py. The first two shape a drop-out's shortfall, and the rest weight a `_Strain`.
_SATURATION = 4
_FEWEST_STAYING = 25
_BIAS = 5.5
_NOISE = 3.3
_SMALLNESS = 7


def _cells(data: Cohort) -> Int[np.ndarray, " n"]:
    """Each subject's place in a table of strata by groups."""
    if data.strata:
        return 2 * data.stratum + data.group
    return data.group


def _counts(data: Cohort, flags: Bool[np.ndarray, " n"] | None = None) -> Float[np.ndarray, "strata 2"]:
    """Count the subjects, or only those who are flagged, in each stratum and group."""
    return np.bincount(_cells(data), flags, 2 * max(len(data.strata), 1)).reshape(-1, 2)


def _end_of_other_group(data: Cohort) -> Float[np.ndarray, " n"]:
    """For each subject, the last time of the other group in the same stratum."""
    cells = _cells(data)
    ends = np.full((max(len(data.strata), 1), 2), -np.inf)
    np.maximum.at(ends.ravel(), cells, data.time)
    return ends[:, ::-1].ravel()[cells]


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
    """Say why the hazard ratio of these data has no standard error, as a clause for a message."""
    if not data.event.any():
        return "there is no event"
    if _lone_strata(data)[1] == len(data.time):
        return "no stratum holds both groups, so they are never at risk together"
    events = data.per_group(data.event)
    if 0 in events:
        return f"group {data.labels[events.index(0)]!r} has no event"
    compared = data.per_group(data.event & (data.time <= _end_of_other_group(data)))
    where = " in the same stratum" if data.strata else ""
    if not any(compared):
        return f"no event happens while both groups are at risk{where}"
    if 0 in compared:
        own = compared.index(0)
        return f"group {data.labels[own]!r} has no event while group {data.labels[1 - own]!r} is at risk{where}"
    return "the events are so few and so tied that the estimate has no variance"


class _Strain(NamedTuple):
    """Three measures of how far the data are from a large sample. Where they add up to 1, the level is near 0.08."""

    bias: Float[np.ndarray, " pairs"]
    """One group's curves are corrected less than they should be, and the other's do not match that."""
    noise: Float[np.ndarray, " pairs"]
    """The corrections rest on so few subjects that the standard error is too small."""
    smallness: float
    """The groups within the strata are so small that the standard error is too small at any tau."""

    @property
    def is_too_high(self) -> Bool[np.ndarray, " pairs"]:
        return self.bias + self.noise + self.smallness >= 1


def _local_dependence(copula: Copula, hazards: Float[np.ndarray, " dropouts"]) -> Float[np.ndarray, " dropouts"]:
    """Return the copula's cross-ratio less 1, once a group has reached these cumulative hazards of leaving.

    That is the derivative of the copula's `_log_slope`. In Clayton's family it is theta throughout. In Gumbel's it is
    far larger while few have left, so rare events strain that family more than its tau suggests.
    """
    if copula.tau == 0:
        return np.zeros_like(hazards)
    step = 0.01 * hazards
    return (copula._log_slope(hazards + step) - copula._log_slope(hazards)) / step


def _strain(arms: Arms, pairs: Pairs) -> _Strain:
    """Measure the strain under each pair of copulas from the counts alone. The data must be testable.

    A curve makes up for a drop-out only through the later events of the R who stay in that group and stratum. What it
    fails to make up grows with the dependence, and falls as 1 / R.
    """
    data = arms.data
    at_risk = [np.asarray(group.at_risk)[: arms.n] for group in arms.counts.groups]
    sizes = _counts(data)
    cell_sizes = sizes.ravel()[_cells(data)]
    # Once the other group has ended, nothing more is compared, and a drop-out needs no correction.
    needs_correction = data.dependent & (data.time < _end_of_other_group(data))
    shortfalls = []
    smallness = 0.0
    for arm in (0, 1):
        # The score weights each of a group's subjects by the other group's share of the risk set.
        weights = at_risk[1 - arm] / (at_risk[0] + at_risk[1]) * (data.group == arm)
        events = np.flatnonzero(data.event & (weights > 0))
        smallness += np.mean(weights[events] / cell_sizes[events])
        dropouts = np.flatnonzero(needs_correction & (data.group == arm))
        staying, weight = at_risk[arm][dropouts], weights[dropouts]
        # This is the cumulative hazard of leaving at each drop-out. Without the added 1, it would be 0 for the first
        # subject to leave, and Gumbel's cross-ratio is infinite there.
        hazards = np.log((cell_sizes[dropouts] + 1) / staying)
        by_copula = {}
        for copula in {pair[arm] for pair in pairs}:
            theta = _local_dependence(copula, hazards)
            by_copula[copula] = np.sum(weight * theta / (_SATURATION * np.abs(theta) + staying + _FEWEST_STAYING))
        shortfalls.append(np.array([by_copula[pair[arm]] for pair in pairs]))
    compared = sizes[sizes.min(axis=1) > 0]
    # The score's standard deviation is proportional to this.
    spread = np.sqrt(np.sum(compared.prod(axis=1) / compared.sum(axis=1)))
    if compared.sum(axis=0).min() >= _SMALL_GROUP:
        smallness *= _SMALLNESS
    else:
        smallness = 1.0  # enough for a warning by itself
    return _Strain(
        bias=_BIAS * np.abs(shortfalls[1] - shortfalls[0]) / spread,
        noise=_NOISE * np.abs(shortfalls).sum(axis=0) / (spread * np.sqrt(len(compared))),
        smallness=smallness,
    )


def rejects_too_often(data: Cohort, pairs: Pairs) -> Bool[np.ndarray, " pairs"]:
    """For each pair of copulas, say whether the test of such data may have a level above 0.08 in place of 0.05."""
    return _strain(Arms(data), pairs).is_too_high


def warn_of_thin_curves(arms: Arms, pairs: Pairs, what: str) -> None:
    """Warn if the test rejects too often under any of the pairs of copulas, which `what` names in the plural."""
    strain = _strain(arms, pairs)
    failing = np.flatnonzero(strain.is_too_high)
    if not len(failing):
        return
    data = arms.data
    consequence = "On such data, the hazard ratio's test can reject over 8% of true nulls at the 5% level"
    smallest = int(np.argmin(data.per_group()))
    size = data.per_group()[smallest]
    if strain.smallness >= 1:
        cause = f"group {data.labels[smallest]!r} has only {count_of(size, 'subject')}"
        advice = "so distrust a p-value near the limit"
        if size >= _SMALL_GROUP:
            cause = f"the {len(data.strata):,} strata hold too few subjects of each group"
            advice = "so merge strata"
        warn(f"{cause}. {consequence}, {advice}.", FewEventsWarning)
        return
    taus = np.array([[copula.tau for copula in pair] for pair in pairs])
    first, second = taus[failing[np.argmin(np.abs(taus[failing]).sum(axis=1))]]
    if first == second:
        where = f"tau = {first:.3g}"
    else:
        where = f"taus of {first:.3g} and {second:.3g}"
    if len(taus) > 1:
        where = f"{len(failing):,} of the {len(taus):,} {what}, the mildest being {where}"
    counts = " and ".join(
        f"group {label!r} has {count_of(events, 'event')} beside {count_of(dropouts, 'drop-out')}"
        for label, events, dropouts in zip(data.labels, *map(data.per_group, (data.event, data.dependent)), strict=True)
    )
    advice = "distrust a p-value near the limit"
    if len(data.strata) > 1:
        counts += f", in {len(data.strata):,} strata"
        advice += ", or merge strata"
    warn(
        f"at {where}, the correction for drop-out rests on too few subjects: {counts}. {consequence}, so {advice}.",
        FewEventsWarning,
    )


def warn_of_limits(arms: Arms, pairs: Pairs, what: str, is_testable: bool) -> None:
    """Issue all the warnings about a hazard ratio that was estimated under these pairs of copulas."""
    _warn_of_lone_strata(arms.data)
    if is_testable:
        warn_of_thin_curves(arms, pairs, what)
    else:
        cause = why_untestable(arms.data)
        warn(f"the hazard ratio has no interval or p-value (NaN), since {cause}.", FewEventsWarning)
