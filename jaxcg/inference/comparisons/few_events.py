"""Saying why a group has too few events for a test."""

import numpy as np

from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import listing, warn


class FewEventsWarning(UserWarning):
    """A group's curve rests on so few events that the test gives no number."""


def _events_before(data: Cohort, horizon: float) -> np.ndarray:
    return np.array(data.per_group(data.event & (data.time < horizon)))


def _named(data: Cohort, flags: np.ndarray) -> str:
    """Begin a sentence about the flagged groups, up to its verb "has" or "have"."""
    labels = [label for label, flag in zip(data.labels, flags, strict=True) if flag]
    if len(labels) == 1:
        return f"group {listing(labels)} has"
    return f"groups {listing(labels, 20)} have"


def why_no_variance(data: Cohort, horizon: float) -> str:
    """Give the cause, as a clause, of a curve in which the jackknife finds no error up to the horizon."""
    eventless = _events_before(data, horizon) == 0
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
