"""Joining a tree's leaves into ordered risk groups."""

from dataclasses import replace

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcg.models.tree.nodes import Tip, Tree, pooled
from jaxcg.models.tree.search.best_split import find_split
from jaxcg.models.tree.search.candidates import Candidates
from jaxcg.models.tree.search.node_tests import NodeTests
from jaxcg.models.tree.settings import TreeSettings


def with_groups(key: PRNGKeyArray, tree: Tree, settings: TreeSettings, workers: int) -> Tree:
    """Rank the leaves by their curves. Then join the two neighbours that differ least, until all neighbours differ."""
    tips = [node for node in tree.nodes if isinstance(node, Tip)]
    one_test = replace(settings, p_threshold=1.0, adjust=None)

    def pvalue(low: list[int], high: list[int]) -> float:
        """By the tree's own test."""
        both = pooled([tips[leaf] for leaf in low + high])
        size = sum(len(tips[leaf].time) for leaf in low)
        order = both.order()
        zero = np.zeros(1, int)
        split = Candidates((order >= size)[None], zero, zero, zero + size, zero)
        found = find_split(NodeTests.of(key, both.take(order), one_test, tree.copula, workers), split, zero == 0)
        return 1.0 if found is None else found.pvalue

    groups = [[leaf] for leaf in np.argsort(tree.group_numbers).tolist()]
    pvalues = list(map(pvalue, groups, groups[1:]))
    while pvalues and max(pvalues) >= (settings.merge_threshold or 0):
        at = int(np.argmax(pvalues))
        groups[at] += groups.pop(at + 1)
        del pvalues[at]
        for near in range(max(at - 1, 0), min(at + 1, len(pvalues))):
            pvalues[near] = pvalue(groups[near], groups[near + 1])
    numbers = {leaf: number for number, group in enumerate(groups, 1) for leaf in group}
    marked = (replace(tip, group=numbers[leaf]) for leaf, tip in enumerate(tips))
    return Tree(tree.covariates, [next(marked) if isinstance(node, Tip) else node for node in tree.nodes], tree.copula)
