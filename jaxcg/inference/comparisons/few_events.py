"""Saying why a group has too few events for a test."""

import numpy as np

from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import listing, warn

_FEW_EVENTS = 10  # "Small groups" in docs/validation.md has the measurements.


class FewEventsWarning(UserWarning):
    """A group's curve rests on so few events that the test gives no number, or an unreliable one."""


def events_before(data: Cohort, horizon: float) -> np.ndarray:
    """Count each group's events before the horizon."""
    return np.array(data.per_group(data.event & (data.time < horizon)))


def _named(data: Cohort, flags: np.ndarray) -> str:
    """Begin a sentence about the flagged groups, up to its verb "has" or "have"."""
    labels = [label for label, flag in zip(data.labels, flags, strict=True) if flag]
    if len(labels) == 1:
        return f"group {listing(labels)} has"
    return f"groups {listing(labels, 20)} have"


def why_no_variance(data: Cohort, horizon: float) -> str:
    """Give the cause, as a clause, of a curve in which the jackknife finds no error up to the horizon."""
    eventless = events_before(data, horizon) == 0
    if eventless.any():
        return f"{_named(data, eventless)} no event before the horizon"
    return "a group has no spread of event times before the horizon"


def warn_of_no_variance(data: Cohort, horizon: float) -> None:
    """Say why a test that needs each group's variance gives no number."""
    warn(
        f"{why_no_variance(data, horizon)}, and so no variance: the intervals and p-values that rest on it are "
        "undefined (NaN). Merge it with another group, or compare two groups by rmst_test.",
        FewEventsWarning,
    )


def are_skewed(data: Cohort, horizon: float) -> np.ndarray:
    """Flag each group that has few events before the horizon and is under half as large as another.

    Its RMST then makes up most of a contrast's variance, and is too skewed for the normal distribution at any tau.
    """
    sizes = np.array(data.per_group())
    return (events_before(data, horizon) < _FEW_EVENTS) & (2 * sizes < sizes.max())


def warn_of_skewed_groups(data: Cohort, horizon: float) -> None:
    """Warn of the groups that `are_skewed` flags."""
    is_skewed = are_skewed(data, horizon)
    if is_skewed.any():
        warn(
            f"{_named(data, is_skewed)} under {_FEW_EVENTS} events before the horizon, beside a much larger group. "
            "Intervals from the normal distribution then miss up to 12% of the time in place of 5%; use rmst_test.",
            FewEventsWarning,
        )
