"""Harrell's concordance index."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.runtime.checks.cohort import Cohort, check_outcome
from jaxcg.runtime.checks.frames import warn_if_reordered
from jaxcg.runtime.checks.values import check_numbers


def concordance_index(time: ArrayLike, event: ArrayLike, risk: ArrayLike) -> float:
    """Harrell's C: the share of comparable pairs in which the subject who fails first has the higher risk.

    A pair is comparable when one subject has the event and the other is followed for longer, or is
    censored at that very time. A pair with equal risks counts a half. The cost is O(n log n).

    Parameters
    ----------
    time, event : array-like of shape (n,)
        Follow-up times, and whether each ended in the event.
    risk : array-like of shape (n,)
        Higher is worse. Only the order matters.

    Returns
    -------
    float
        1 for a perfect order, 0.5 for a constant risk.

    Examples
    --------
    >>> import jaxcg
    >>> jaxcg.concordance_index([1, 2, 3, 4], [1, 1, 0, 1], risk=[9, 5, 5, 1])
    0.9
    """
    cohort = check_outcome(time, event)
    warn_if_reordered(2, time=time, event=event, risk=risk)
    index = harrell_c(cohort, _check_risk(risk, len(cohort.time)))
    if np.isnan(index):
        raise ValueError("no pair of subjects is comparable: C needs an event that another subject outlives")
    return index


def harrell_c(cohort: Cohort, risk: np.ndarray) -> float:
    """C of checked arrays; NaN when no pair is comparable."""
    order = cohort.order()
    time = cohort.time[order]
    event = cohort.event[order]
    rank = np.unique(risk, return_inverse=True)[1][order]
    failed = np.flatnonzero(event)
    # With events first at a tied time, an event's rivals are all who follow the last event at its time.
    first_rival = failed[np.searchsorted(time[failed], time[failed], side="right") - 1] + 1
    pairs = int(np.sum(len(time) - first_rival))
    if pairs == 0:
        return float("nan")
    below, equal = _count_in_tails(rank, first_rival, rank[failed])
    return (below + equal / 2) / pairs


def _count_in_tails(values: np.ndarray, start: np.ndarray, bound: np.ndarray) -> tuple[int, int]:
    """How many of ``values[start[i]:]`` are below, and how many equal to, ``bound[i]``, summed over i.

    A wavelet matrix: one stable partition for each bit, highest first, narrows every range to the
    values that agree with its bound so far.
    """
    stop = np.full_like(start, len(values))
    below = 0
    for bit in reversed(range(int(values.max()).bit_length())):
        is_zero = (values >> bit) & 1 == 0
        zeros = np.concatenate([[0], np.cumsum(is_zero)])
        bound_is_one = (bound >> bit) & 1 == 1
        below += int(np.sum((zeros[stop] - zeros[start])[bound_is_one]))
        start, stop = (np.where(bound_is_one, zeros[-1] + end - zeros[end], zeros[end]) for end in (start, stop))
        values = np.concatenate([values[is_zero], values[~is_zero]])
    return below, int(np.sum(stop - start))


def _check_risk(risk: ArrayLike, n: int) -> np.ndarray:
    values = check_numbers("risk", risk)
    if len(values) != n:
        raise ValueError(f"risk must be as long as time; got {len(values)} values for {n} times")
    if np.isnan(values).any():
        raise ValueError(f"risk must not be missing; got nan at position {np.isnan(values).argmax()}")
    return values
