"""A grown forest, and the training subjects that it makes the neighbours of a new one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy.sparse import csr_array

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.families import make_copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.forest.rules import ForestNodes, find_leaves
from jaxcg.core.numerics.schedule import power_of_two
from jaxcg.models.common.covariates import UNSEEN, Covariate
from jaxcg.runtime.checks.cohort import Cohort, pad
from jaxcg.runtime.kernels import tuned_jit

BLOCK = 256  # subjects that go down the trees together
_PAIRS = 4096  # of a subject and a tree, in one call
_NEIGHBOURS = 2**20  # held at once, unless a single subject has more

_find_leaves = tuned_jit(find_leaves)


def assumed_copula(family: str, tau: float) -> Copula:
    """At tau = 0 every family is independence, whose formulas are the shortest to compile and to run."""
    copula = make_copula(family, tau)
    return copula if tau else Independence()


def nominal_flags(covariates: Sequence[Covariate]) -> np.ndarray | None:
    flags = np.array([covariate.kind == "nominal" for covariate in covariates])
    return flags if flags.any() else None


def runs(sizes: np.ndarray, limit: int) -> Iterator[slice]:
    """Consecutive items whose sizes add up to at most `limit`, or one that is larger."""
    ends = np.cumsum(sizes)
    start = 0
    while start < len(sizes):
        stop = max(start + 1, int(np.searchsorted(ends, ends[start] - sizes[start] + limit, "right")))
        yield slice(start, stop)
        start = stop


@dataclass(eq=False)
class Ensemble:
    """Within a tree, the k-th split's children are the nodes 2k + 1 and 2k + 2, so no link is stored."""

    covariates: tuple[Covariate, ...]
    cohort: Cohort  # the training outcomes, sorted
    nodes: ForestNodes  # in NumPy, with cuts in the covariates' own units
    tree_sizes: np.ndarray  # in nodes
    leaves: np.ndarray  # (trees, subjects): each subject's node within the tree, or -1 if it is out of bag

    def __getstate__(self) -> dict[str, Any]:
        """All else is derived."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def roots(self) -> np.ndarray:
        return (np.cumsum(self.tree_sizes) - self.tree_sizes).astype(np.int32)

    @cached_property
    def children(self) -> np.ndarray:
        """Each split's lower child."""
        splits = np.asarray(self.nodes.column >= 0)
        earlier = np.cumsum(splits) - splits
        return (np.repeat(self.roots - 2 * earlier[self.roots], self.tree_sizes) + 2 * earlier + 1).astype(np.int32)

    @cached_property
    def shares(self) -> csr_array:
        """Nodes by training subjects: each subject's share of its leaf."""
        counts = []
        members = []
        for own, size in zip(self.leaves, self.tree_sizes, strict=True):
            drawn = np.flatnonzero(own >= 0)
            counts.append(np.bincount(own[drawn], minlength=size))
            members.append(drawn[np.argsort(own[drawn].astype(np.min_scalar_type(size)), kind="stable")].astype("i4"))
        sizes = np.concatenate(counts)
        parts = (
            np.repeat(1 / np.maximum(sizes, 1), sizes),
            np.concatenate(members),
            np.r_[0, sizes.cumsum()].astype("i4"),
        )
        return csr_array(parts, shape=(len(sizes), self.leaves.shape[1]))

    @cached_property
    def node_sizes(self) -> np.ndarray:
        """The training subjects in each leaf; 0 at a split."""
        return np.diff(self.shares.indptr)

    @cached_property
    def _tables(self) -> Any:
        length = power_of_two(len(self.children), 2**15)
        nodes, children = jax.tree.map(lambda table: pad(table, length), (self.nodes, self.children))
        return jax.device_put((nodes, children, nominal_flags(self.covariates)))

    def reach(self, values: np.ndarray, asked: np.ndarray) -> csr_array:
        """Subjects by nodes: 1 at the leaves that at most `BLOCK` subjects reach. Call it in float64.

        `values` is (covariates, subjects), and `asked` (trees, subjects) says which trees count for each.
        """
        coded = np.array([bool(covariate.levels) for covariate in self.covariates])
        block = jax.device_put(pad(np.where(coded & (values.T == UNSEEN), np.inf, values.T), BLOCK))
        tree, subject = (index.astype(np.int32) for index in np.nonzero(asked))
        found = np.empty(len(tree), np.int32)
        for start in range(0, len(tree), _PAIRS):
            some = slice(start, start + _PAIRS)
            pairs = pad(subject[some], _PAIRS), pad(self.roots[tree[some]], _PAIRS)
            found[some] = np.asarray(_find_leaves(*self._tables, block, *pairs))[: len(tree[some])]
        return csr_array((np.ones(len(found)), (subject, found)), shape=(values.shape[1], len(self.children)))

    def neighbours(self, values: np.ndarray, asked: np.ndarray) -> Iterator[csr_array]:
        """The same subjects, some at a time, by training subjects in time order: the sum of their leaves' shares."""
        reached = self.reach(values, asked)
        counts = np.r_[0, self.node_sizes[reached.indices].cumsum()][reached.indptr]
        for some in runs(np.minimum(np.diff(counts), self.leaves.shape[1]), _NEIGHBOURS):
            # Transposing twice sorts each row by counting.
            yield (reached[some] @ self.shares).tocsc().tocsr()
