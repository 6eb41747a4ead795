"""The risk of each leaf: one number by which subjects are ranked.

A small leaf's own curve is too noisy to rank by. The leaf's position from the left is steady, but it puts everyone left
of a split below everyone right of it, whatever the data say further down. Hierarchical shrinkage lies between the two.
"""

from collections.abc import Sequence

import numpy as np

from jaxcg.inference.curve import SurvivalCurve

# A node of this many subjects keeps half of its difference from its parent. The risks of a tree that was saved with
# its training outcomes are computed when it is loaded, so another value would change them.
HALF_WEIGHT_SIZE = 100


def shrunken_risks(curves: Sequence[SurvivalCurve], parents: Sequence[int]) -> np.ndarray:
    """The risk of each node, from every node's curve and parent, with parents listed first.

    A node's unshrunken risk is the mean of 1 - S over the root's event times. Each step down the tree adds the change
    in unshrunken risk, times n / (n + 100) for a child of n subjects.
    """
    event_times = np.repeat(curves[0].time, curves[0].events)
    unshrunken = np.array([unshrunken_risk(curve, event_times) for curve in curves])
    risks = unshrunken.copy()
    for node in range(1, len(curves)):
        size = curves[node].at_risk[0]
        parent = parents[node]
        risks[node] = risks[parent] + (unshrunken[node] - unshrunken[parent]) * size / (size + HALF_WEIGHT_SIZE)
    return risks


def unshrunken_risk(curve: SurvivalCurve, event_times: np.ndarray) -> float:
    """The mean of 1 - S over the ascending `event_times`."""
    # Each fall of the curve counts at every event time from then on, so the cost is the node's, not the root's.
    later = len(event_times) - np.searchsorted(event_times, curve.time)
    return float(-np.diff(curve.survival, prepend=1.0) @ later) / max(len(event_times), 1)
