"""How well a tree predicts subjects that it was not grown on, and whether it splits on what matters."""

from collections.abc import Collection, Iterable
from functools import partial
from numbers import Integral

import numpy as np

from jaxcg.inference.curve import SurvivalCurve, held_at
from jaxcg.metrics.brier import exact_integrated_brier
from jaxcg.models.common.inputs import Dataset
from jaxcg.models.tree.estimator import SurvivalTree
from jaxcg.models.tree.nodes import Tree
from jaxcg.runtime.wording import listing


def tree_brier(tree: Tree, test: Dataset, censoring: SurvivalCurve, horizon: float | None = None) -> float:
    """The Brier score, integrated from 0 to ``horizon`` or else to the test subjects' last time.

    ``censoring`` is the test subjects' own censoring curve, which is positive before their last time.
    """
    end = horizon
    if end is None:
        end = float(test.cohort.time.max())
    if end == 0:
        return float("nan")
    positions = tree.route(test.values)
    reached = [(positions == k, tree.leaves[k].curve) for k in np.unique(positions)]
    jumps = np.concatenate([test.cohort.time, *(curve.time[curve.events > 0] for _, curve in reached)])
    groups = ((test.cohort.take(members), partial(held_at, curve)) for members, curve in reached)
    return exact_integrated_brier(groups, censoring, jumps, end)


def selection_precision(tree: SurvivalTree, informative: Iterable[str | int]) -> float:
    """The share of a fitted tree's splits that use an informative covariate; NaN if it has no split.

    Parameters
    ----------
    tree : SurvivalTree
    informative : iterable of str or int
        The names or positions of the columns that affect survival, as known in a simulation.

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc()
    >>> X, y = pbc[["trt", "bili"]], pbc[["time"]].assign(event=pbc.status == 2)
    >>> jaxcg.selection_precision(jaxcg.SurvivalTree("logrank", max_depth=1).fit(X, y), ["bili"])
    1.0
    """
    if not isinstance(tree, SurvivalTree):
        raise ValueError(f"tree must be a fitted SurvivalTree; got {type(tree).__name__}")
    names = [covariate.name for covariate in tree._tree.covariates]
    if isinstance(informative, str) or not isinstance(informative, Iterable):
        informative = [informative]
    return split_precision(tree._tree, {_position(column, names) for column in informative})


def split_precision(tree: Tree, informative: Collection[int]) -> float:
    """The share of the tree's splits that use a column at one of these positions, or NaN if it has no split."""
    hits = [branch.rule.column in informative for branch in tree.branches]
    if not hits:
        return float("nan")
    return sum(hits) / len(hits)


def _position(column: object, names: list[str]) -> int:
    """The position of a column that the user gave by name or by position."""
    if isinstance(column, str) and column in names:
        return names.index(column)
    if isinstance(column, Integral) and not isinstance(column, bool) and 0 <= int(column) < len(names):
        return int(column)
    raise ValueError(
        f"informative must hold column names ({listing(names)}) or positions from 0 to {len(names) - 1}; got {column!r}"
    )
