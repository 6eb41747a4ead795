"""How well a tree predicts subjects that it was not grown on."""

import numpy as np

from jaxcg.inference._brier import exact_integrated_brier
from jaxcg.inference._curve import SurvivalCurve
from jaxcg.trees._grow import Sample
from jaxcg.trees._tree import Tree


def tree_brier(tree: Tree, test: Sample, censoring: SurvivalCurve, horizon: float | None = None) -> float:
    """The Brier score, integrated from 0 to ``horizon`` or else to the test subjects' last time.

    ``censoring`` is the test subjects' own censoring curve, which is positive before their last time.
    """
    end = float(test.time.max()) if horizon is None else horizon
    if end == 0:
        return float("nan")
    positions = tree.route(test.values)
    reached = [(positions == k, tree.leaves[k].curve) for k in np.unique(positions)]
    jumps = np.concatenate([test.time, *(curve.time[curve.events > 0] for _, curve in reached)])
    groups = ((test.time[members], test.event[members], curve) for members, curve in reached)
    return exact_integrated_brier(groups, censoring, jumps, end)
