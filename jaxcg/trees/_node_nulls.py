"""A node's null distributions: one for each size of a split's smaller side."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcg.core._copulas import Copula
from jaxcg.core._sample import Sample
from jaxcg.core._schedule import tuned_jit
from jaxcg.core._scoring import NullTally
from jaxcg.core._splits import tally_sizes
from jaxcg.inference._device import pad, useful_workers
from jaxcg.inference._threads import thread_map

_CAPACITY = 32
_STEPS_PER_CALL = 2e7  # subjects times permutations: under a tenth of a second
_LEAST_SD = 1e-6  # below this, the variance from sums of squares is rounding error

_tally_sizes = tuned_jit(tally_sizes, static_argnames="schedule")


class NodeNulls(NamedTuple):
    """What fixes the null distributions of one node."""

    key: jax.Array
    sample: Sample
    copula: Copula
    n_permutations: int
    schedule: str
    workers: int | None

    def batches(self, count: int) -> list[slice]:
        """`count` sizes in batches that start small, because the first ones may settle the search."""
        most = int(np.clip(_STEPS_PER_CALL / (int(self.sample.n) * self.n_permutations), 1, _CAPACITY))
        batches, start, length = [], 0, min(4, most)
        while start < count:
            batches.append(slice(start, min(start + length, count)))
            start, length = start + length, min(2 * length, most)
        return batches

    def tally(
        self, sizes: np.ndarray, observed: np.ndarray, batches: Iterable[slice], budget: Callable[[], int]
    ) -> Iterator[tuple[slice, NullTally]]:
        """Each batch of sizes with its tallies. A size is abandoned past `budget()` exceedances."""

        def run(batch: slice) -> tuple[slice, NullTally]:
            count = batch.stop - batch.start
            columns = pad(sizes[batch].astype(np.int32), _CAPACITY), pad(observed[batch], _CAPACITY)
            tally = _tally_sizes(
                self.key, self.sample, self.copula, *columns, count, self.n_permutations, budget(), self.schedule
            )
            return batch, jax.tree.map(lambda column: np.asarray(column)[:count], tally)

        return thread_map(run, batches, useful_workers(len(self.batches(len(sizes))), self.workers))

    def moments(self, tally: NullTally) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of null distributions that ran to the end."""
        mean = np.asarray(tally.total) / self.n_permutations
        return mean, np.sqrt(np.maximum(np.asarray(tally.squares) / self.n_permutations - mean**2, _LEAST_SD**2))
