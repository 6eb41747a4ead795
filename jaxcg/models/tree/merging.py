"""Joining a tree's leaves into ordered risk groups."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcg.models.tree.nodes import Tip, Tree, pooled
from jaxcg.models.tree.search.best_split import find_split
from jaxcg.models.tree.search.candidates import Candidates
from jaxcg.models.tree.search.node_tests import NodeTests
from jaxcg.models.tree.settings import TreeSettings


def with_groups(key: PRNGKeyArray, tree: Tree, settings: TreeSettings, workers: int) -> Tree:
    """The tree with each leaf marked by its risk group.

    The leaves are ranked by their curves. The two neighbours that differ least are then joined, again and again, until
    all neighbours differ at `merge_threshold`.
    """
    tips = tree.tips
    one_test = replace(settings, p_threshold=1.0, adjust=None)

    def pvalue(low: list[int], high: list[int]) -> float:
        """The p-value of the tree's own test between two groups, each given as the positions of its leaves."""
        both = pooled([tips[leaf] for leaf in low + high])
        size = sum(len(tips[leaf].time) for leaf in low)
        order = both.order()
        # The two groups are posed as a node that has one candidate split.
        zero = np.zeros(1, int)
        split = Candidates(codes=(order >= size)[None], rows=zero, cuts=zero, sizes=zero + size, columns=zero)
        tests = NodeTests.of(key, both.take(order), one_test, tree.copula, workers)
        found = find_split(tests, split, eligible=np.ones(1, bool))
        if found is None:
            return 1.0
        return found.pvalue

    groups = [[leaf] for leaf in np.argsort(tree.group_numbers).tolist()]
    pvalues = [pvalue(low, high) for low, high in pairwise(groups)]
    while pvalues and max(pvalues) >= (settings.merge_threshold or 0):
        at = int(np.argmax(pvalues))
        groups[at] += groups.pop(at + 1)
        del pvalues[at]
        # Only the joined group's tests against its two neighbours have changed.
        for near in range(max(at - 1, 0), min(at + 1, len(pvalues))):
            pvalues[near] = pvalue(groups[near], groups[near + 1])
    numbers = {leaf: number for number, group in enumerate(groups, 1) for leaf in group}
    marked = (replace(tip, group=numbers[leaf]) for leaf, tip in enumerate(tips))
    nodes = list(tree.nodes)
    for index, node in enumerate(nodes):
        if isinstance(node, Tip):
            nodes[index] = next(marked)
    return Tree(tree.covariates, nodes, tree.copula)
