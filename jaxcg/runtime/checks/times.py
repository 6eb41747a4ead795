"""Times that differ only by rounding are one time: 60.4 - 60.1 is 50.3 - 50, and 3 * 0.1 is 0.3."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.runtime.checks.values import SAME_TIME, check_numbers, refuse_booleans


def merge_ties(times: np.ndarray) -> np.ndarray:
    """Replace each run of times that lie within rounding of one another by the earliest of them."""
    distinct = np.unique(times)
    follows = np.r_[False, np.diff(distinct) <= SAME_TIME * distinct[1:]]
    if not follows.any():
        return times
    earliest = np.maximum.accumulate(np.where(follows, 0, distinct))[follows]
    at = np.minimum(np.searchsorted(distinct[follows], times), len(earliest) - 1)
    return np.where(distinct[follows][at] == times, earliest[at], times)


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
