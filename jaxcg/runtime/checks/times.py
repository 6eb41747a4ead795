"""Times that differ only by rounding are one time: 60.4 - 60.1 is 50.3 - 50, and 3 * 0.1 is 0.3."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.runtime.checks.values import SAME_TIME, check_numbers, refuse_booleans


def merge_ties(times: np.ndarray) -> np.ndarray:
    """Replace each run of times that lie within rounding of one another by the earliest of them."""
    if not _follows_closely(np.unique(times)).any():
        return times
    order = np.argsort(times)
    ascending = times[order]
    merged = np.empty_like(times)
    merged[order] = np.maximum.accumulate(np.where(_follows_closely(ascending), 0, ascending))
    return merged


def _follows_closely(ascending: np.ndarray) -> np.ndarray:
    """Mark each time that lies within rounding of the time before it."""
    return np.r_[False, np.diff(ascending) <= SAME_TIME * ascending[1:]]


def times_passed(known: np.ndarray, t: Any, side: Literal["left", "right"] = "right") -> np.ndarray:
    """Count the ascending `known` times that are at or before `t`. With ``side="left"``, count those before it."""
    # A known time within rounding of t counts as t itself.
    margin = 1 + SAME_TIME if side == "right" else 1 - SAME_TIME
    return np.searchsorted(known, np.multiply(t, margin), side)


def at_risk_at(known: np.ndarray, at_risk: np.ndarray, t: Any) -> np.ndarray:
    """The subjects at risk at `t`, from their numbers at the `known` times."""
    return np.append(at_risk, 0)[times_passed(known, t, "left")]


def step_values(
    known: np.ndarray, values: np.ndarray, before: float, t: ArrayLike, side: Literal["left", "right"] = "right"
) -> Any:
    """Evaluate a step function at a user's time, or at an array of times.

    The function steps to `values` at the `known` times, and equals `before` until the first of them.
    """
    refuse_booleans("t", t)
    times = check_numbers("t", np.ravel(t)).reshape(np.shape(t))
    if np.isnan(times).any():
        raise ValueError("t must hold numbers; got nan")
    steps = times_passed(known, times, side)
    found = np.where(steps > 0, values[steps - 1], before)
    return found if found.ndim else float(found)
