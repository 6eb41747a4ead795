"""Telling when a test is known to reject too often. docs/unequal-censoring.md has the measurements."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.arithmetic import EitherArray
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import count_of, listing, warn

# Intervals from the normal distribution were too narrow in a group with fewer subjects than this, and in one with fewer
# events than this before the horizon if it is under half as large as another.
_SMALL_GROUP = 25
_FEW_FOR_NORMAL = 10

# The RMST test rejected too often where all four of these limits were passed.
_STRONG_TAU = 0.6  # the level held at a tau of 0.5, and failed at 0.75
_FEW_EVENTS = 25  # with about this many events in the group, the level held again
_HEAVY_SHARE = 0.7  # the share of drop-outs among the group's events and drop-outs
_UNEQUAL_SHARES = 0.25  # that share's excess over another group's; with equal censoring, a permutation test is exact


class FewEventsWarning(UserWarning):
    """A group's curve rests on so few events that the test is undefined, or may reject too often."""


def warn_of_few_events(data: Cohort, copula: Copula) -> None:
    """Warn if a strong tau meets a group with few events and many drop-outs, where the RMST test fails."""
    events, dropouts = np.array([data.per_group(flags) for flags in (data.event, data.dependent)])
    shares = dropouts / np.maximum(events + dropouts, 1)
    thin = (events < _FEW_EVENTS) & (shares >= max(_HEAVY_SHARE, shares.min() + _UNEQUAL_SHARES))
    if copula.tau >= _STRONG_TAU and thin.any():
        at = int(thin.argmax())
        counts = f"only {count_of(events[at], 'event')}" if events[at] else "no event"
        warn(
            f"group {data.labels[at]!r} has {counts} beside {count_of(dropouts[at], 'drop-out')}. With a tau as "
            f"large as {copula.tau:g}, the RMST test rejected 7% to 18% of true nulls at the 5% level on such data, "
            "so distrust a p-value near the limit.",
            FewEventsWarning,
        )


def _events_before(data: Cohort, horizon: float) -> np.ndarray:
    return np.array(data.per_group(data.event & (data.time < horizon)))


def _named(data: Cohort, flags: np.ndarray) -> str:
    """Begin a sentence about the flagged groups, up to its verb "has" or "have"."""
    labels = [label for label, flag in zip(data.labels, flags, strict=True) if flag]
    if len(labels) == 1:
        return f"group {listing(labels)} has"
    return f"groups {listing(labels, 20)} have"


def warn_of_no_events(data: Cohort, horizon: float) -> None:
    """Warn of a group without an event before the horizon, whose curve the bootstrap takes as certain."""
    eventless = _events_before(data, horizon) == 0
    if eventless.any():
        warn(
            f"{_named(data, eventless)} no event before the horizon. The bootstrap takes such a curve as certain, so "
            "its p-value and band are too narrow unless the group is large; use rmst_test.",
            FewEventsWarning,
        )


def are_too_small(sizes: EitherArray, events: EitherArray) -> EitherArray:
    """Flag the groups that are too small for the normal approximation.

    Few events matter only in a group so much smaller than another that its variance is most of a contrast's.
    """
    return (sizes < _SMALL_GROUP) | (events < _FEW_FOR_NORMAL) & (2 * sizes < sizes.max())


def warn_of_small_groups(data: Cohort, horizon: float, errors: ArrayLike, compared: ArrayLike = True) -> None:
    """Warn of groups for which intervals and p-values from the normal distribution are undefined or unreliable.

    `errors` are the standard errors of the groups' RMSTs, and `compared` flags the groups that enter a contrast.
    """
    events = _events_before(data, horizon)
    certain = np.equal(errors, 0) & compared
    if certain.any():
        cause = "no event" if (events[certain] == 0).all() else "no spread of event times"
        warn(
            f"{_named(data, certain)} {cause} before the horizon, and so no variance: the intervals and p-values that "
            "rest on it are undefined (NaN). Merge it with another group, or compare two groups by rmst_test.",
            FewEventsWarning,
        )
    sizes = np.array(data.per_group())
    small = are_too_small(sizes, events) & ~certain & compared
    if small.any():
        counts = ", ".join(f"{events[i]} in {sizes[i]}" for i in np.flatnonzero(small))
        warn(
            f"{_named(data, small)} too few subjects or events before the horizon ({counts}) for intervals from the "
            "normal distribution. On such data, the chance of a false finding was up to 13% in place of 5%.",
            FewEventsWarning,
        )
