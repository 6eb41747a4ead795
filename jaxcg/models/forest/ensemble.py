"""A grown forest, and the training subjects that it makes the neighbours of a new one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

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
LARGE_BLOCK = 1024  # the same, where there are enough for every thread: a tree's nodes are then fetched less often
_PAIRS = 4096  # of a subject and a tree, in one call
_NEIGHBOURS = 2**18  # held at once, unless a single subject has more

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

    def __getstate__(self) -> dict[str, object]:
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
        for leaf, size in zip(self.leaves, self.tree_sizes, strict=True):
            drawn = np.flatnonzero(leaf >= 0)
            counts.append(np.bincount(leaf[drawn], minlength=size))
            members.append(drawn[np.argsort(leaf[drawn].astype(np.min_scalar_type(size)), kind="stable")].astype("i4"))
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
    def _tables(self) -> tuple[ForestNodes, jax.Array, jax.Array | None]:
        length = power_of_two(len(self.children), 2**15)
        nodes, children = jax.tree.map(lambda table: pad(table, length), (self.nodes, self.children))
        return jax.device_put((nodes, children, nominal_flags(self.covariates)))

    def reach(self, values: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Subjects by trees: the leaves that at most `LARGE_BLOCK` subjects reach, where asked. Call it in float64.

        `values` is (covariates, subjects), and `asked` (trees, subjects) says which trees count for each.
        """
        coded = np.array([bool(covariate.levels) for covariate in self.covariates])
        n = values.shape[1]
        rows = np.where(coded & (values.T == UNSEEN), np.inf, values.T)
        block = jax.device_put(pad(rows, BLOCK if n <= BLOCK else LARGE_BLOCK))
        tree, subject = (index.astype(np.int32) for index in np.divmod(np.flatnonzero(asked), n))
        calls = len(tree) // _PAIRS + 1
        pairs = (pad(index, calls * _PAIRS).reshape(calls, -1) for index in (subject, self.roots.take(tree)))
        found = [_find_leaves(*self._tables, block, *some) for some in zip(*pairs, strict=True)]
        leaves = np.zeros(asked.shape, np.int32)
        leaves[asked] = np.concatenate(found)[: len(tree)]
        return leaves.T

    def neighbours(self, values: np.ndarray, asked: np.ndarray) -> Iterator[csr_array]:
        """The same subjects, some at a time, by training subjects in time order: the sum of their leaves' shares.

        Both ways add a subject's shares tree by tree, so they agree to the last digit.
        """
        n = self.leaves.shape[1]
        leaves = self.reach(values, asked)
        sizes = self.node_sizes[leaves] * asked.T
        counts = sizes.sum(axis=1)
        # A product is faster while the same neighbours come up again and again, and sorting once they do not.
        dense = counts.mean() > n / 2
        add_up = self._by_product if dense else self._by_sorting
        for some in runs(np.minimum(counts, n) if dense else counts, _NEIGHBOURS):
            yield add_up(leaves[some], sizes[some])

    def _by_product(self, leaves: np.ndarray, sizes: np.ndarray) -> csr_array:
        starts = np.r_[0, np.count_nonzero(sizes, axis=1).cumsum()].astype(np.int32)
        reached = csr_array((np.ones(starts[-1]), leaves[sizes > 0], starts), shape=(len(leaves), len(self.children)))
        # Transposing twice sorts each row by counting.
        return (reached @ self.shares).tocsc().tocsr()

    def _by_sorting(self, leaves: np.ndarray, sizes: np.ndarray) -> csr_array:
        keys = self._keys[leaves[sizes > 0]].indices
        starts = np.r_[0, sizes.sum(axis=1).cumsum()].astype(np.int32)
        weights = np.empty(len(keys))
        for shares, start, stop in zip(1 / np.maximum(sizes, 1), starts[:-1], starts[1:], strict=True):
            keys[start:stop].sort()
            shares.take(keys[start:stop] & (2**self._tree_bits - 1), out=weights[start:stop], mode="clip")
        summed = csr_array((weights, keys >> self._tree_bits, starts), shape=(len(leaves), self.leaves.shape[1]))
        summed.has_sorted_indices = True
        summed.sum_duplicates()
        return summed

    @cached_property
    def _tree_bits(self) -> int:
        return (len(self.leaves) - 1).bit_length()

    @cached_property
    def _keys(self) -> csr_array:
        """As `shares`, with the subject and then the tree in each column number. MAX_MEMBERSHIPS lets it fit."""
        shares = self.shares
        tree = np.repeat(np.arange(len(self.leaves), dtype=np.int32), np.add.reduceat(self.node_sizes, self.roots))
        parts = np.ones(shares.nnz, bool), shares.indices << self._tree_bits | tree, shares.indptr
        return csr_array(parts, shape=(shares.shape[0], shares.shape[1] << self._tree_bits))
