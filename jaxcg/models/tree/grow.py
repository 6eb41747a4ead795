"""Growing a tree: split each node at its best candidate until no p-value is below the threshold."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcg.core.copulas.families import make_copula
from jaxcg.models.common.inputs import Dataset
from jaxcg.models.tree.merging import with_groups
from jaxcg.models.tree.nodes import Branch, Node, Tip, Tree
from jaxcg.models.tree.search.adjusted import find_adjusted_split
from jaxcg.models.tree.search.best_split import find_split
from jaxcg.models.tree.search.candidates import Candidates, list_candidates, make_rule
from jaxcg.models.tree.search.node_tests import NodeTests, node_horizon
from jaxcg.models.tree.settings import TreeSettings
from jaxcg.runtime.cores import core_count
from jaxcg.runtime.devices import placed
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map


class _OpenNode(NamedTuple):
    """A node that waits to be searched."""

    path: str
    """The turns "L" and "R" that lead from the root to the node. Sorting the paths puts the nodes in preorder."""
    key: PRNGKeyArray
    members: np.ndarray
    """The rows of the node's subjects, in the order of their times."""


# What a search gives: the node that was searched, the split or leaf that it became, and its children.
_Growth = tuple[_OpenNode, Node, list[_OpenNode]]


def grow(
    key: PRNGKeyArray,
    data: Dataset,
    settings: TreeSettings,
    *,
    workers: int | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Tree:
    """Grow a tree, one level at a time.

    A node's key comes from its path, so the tree is the same for any number of ``workers``. It is also the same for any
    ``batch_size``, which is the most null distributions that a device holds at once.
    """
    copula = make_copula(settings.copula, settings.tau)
    n = len(data.cohort.time)
    tests_of = partial(NodeTests.of, settings=settings, copula=copula, batch_size=batch_size)
    develop = partial(_develop, data, settings, tests_of)
    nodes: dict[str, Node] = {}
    level = [_OpenNode("", key, data.cohort.order())]
    with progress_bar(_work(level), f"Growing a tree on {n:,} subjects", progress) as advance:
        while level:
            open_nodes = level
            level = []
            for open_node, node, children in _develop_all(develop, open_nodes, workers or core_count()):
                nodes[open_node.path] = node
                level += children
                advance(_work([open_node]) - _work(children))
    tree = Tree(data.covariates, [nodes[path] for path in sorted(nodes)], copula)
    if settings.merge_threshold is None:
        return tree
    with placed():  # The groups are joined by one small test after another.
        return with_groups(key, tree, settings, workers or core_count())


def _work(open_nodes: list[_OpenNode]) -> float:
    """A guess at the cost of finishing these nodes, for the progress bar."""
    return sum(len(open_node.members) * math.log2(len(open_node.members)) for open_node in open_nodes)


def _develop_all(develop: Callable[..., _Growth], open_nodes: list[_OpenNode], workers: int) -> Iterator[_Growth]:
    """Search the nodes of one level.

    A node with more than a core's share of the level's subjects gets every core. The others get one core each.
    """
    share = 0.0
    if workers > 1:
        share = sum(len(open_node.members) for open_node in open_nodes) / workers
    for open_node in open_nodes:
        if len(open_node.members) > share:
            yield develop(open_node, workers=workers)
    small = [open_node for open_node in open_nodes if len(open_node.members) <= share]
    if small:
        yield from thread_map(partial(develop, workers=1), small, workers=workers)


def _develop(
    data: Dataset, settings: TreeSettings, tests_of: Callable[..., NodeTests], open_node: _OpenNode, workers: int
) -> _Growth:
    """Search one node, and make it a split with two open children, or else a leaf."""
    node = data.take(open_node.members)
    split = None
    if len(open_node.path) != settings.max_depth:
        # Each size of a split's smaller side has a null distribution of its own.
        n = len(open_node.members)
        n_sizes = min(n // 2, settings.max_cutoffs or n)
        with placed(n * settings.n_permutations * n_sizes):
            split = _split(node, settings, partial(tests_of, open_node.key, workers=workers))
    if split is None:
        return open_node, Tip.of(node.cohort), []
    branch, left = split
    with placed():
        left_key, right_key = _child_keys(open_node.key)
    children = [
        _OpenNode(open_node.path + "L", left_key, open_node.members[left]),
        _OpenNode(open_node.path + "R", right_key, open_node.members[~left]),
    ]
    return open_node, branch, children


def _split(
    node: Dataset, settings: TreeSettings, tests_of: Callable[..., NodeTests]
) -> tuple[Branch, np.ndarray] | None:
    """A node's split and the subjects that go left, if it has one."""
    event = node.cohort.event
    if len(event) < max(3, 2 * settings.min_samples_leaf) or not event.any():
        return None
    found = list_candidates(node.values, node.covariates, settings.min_samples_leaf, settings.max_cutoffs)
    eligible = _within_censoring_cap(found, event, settings.max_censored_share)
    if settings.criterion == "rmst":
        # A child's curve must be known up to the horizon, or early censoring alone would part the two.
        last = found.last_subjects()
        eligible &= (event[last] | (node.cohort.time[last] >= node_horizon(node.cohort))).all(axis=0)
    if not eligible.any():
        return None
    if settings.adjust == "auto":
        best = find_adjusted_split(tests_of(node.cohort), node.cohort, found, eligible)
    else:
        best = find_split(tests_of(node.cohort), found, eligible)
    if best is None:
        return None
    lower = found.lower(best.index)
    column = int(found.columns[found.rows[best.index]])
    rule = make_rule(column, node.covariates[column], node.values[column], lower)
    if best.lower_lives_longer:
        return Branch(rule, "lower", float(best.pvalue), float(best.statistic)), lower
    return Branch(rule, "upper", float(best.pvalue), float(best.statistic)), ~lower


@tuned_jit
def _child_keys(key: PRNGKeyArray) -> tuple[PRNGKeyArray, PRNGKeyArray]:
    return jax.random.fold_in(key, 0), jax.random.fold_in(key, 1)


def _within_censoring_cap(found: Candidates, event: np.ndarray, cap: float) -> np.ndarray:
    """Which candidates leave neither child with a share of censored subjects above `cap`."""
    if cap == 1 or len(found.rows) == 0:
        return np.ones(len(found.rows), bool)
    lower = found.count_lower(~event)
    upper = np.sum(~event) - lower
    return (lower / found.sizes <= cap) & (upper / (len(event) - found.sizes) <= cap)
