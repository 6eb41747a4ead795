"""The tests of a node's splits, with a null distribution for each size of a split's smaller side."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.engine.statistic import Comparison
from jaxcg.core.engine.stopping import Stopping
from jaxcg.core.engine.tally import NullTally
from jaxcg.core.numerics.schedule import resolve
from jaxcg.core.statistics.l1 import L1
from jaxcg.core.statistics.logrank import Logrank
from jaxcg.core.statistics.splits import SplitRMST, tally_sizes
from jaxcg.models.tree.settings import TreeSettings
from jaxcg.runtime.checks.cohort import Cohort, pad
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.threads import in_float64, thread_map, useful_workers

_CAPACITY = {"stream": 32, "vmap": 32, "wide": 256}  # sizes in one call
_STEPS_PER_CALL = 2e7  # subjects times permutations: under a tenth of a second
_LEAST_SD = 1e-6  # below this, the variance from sums of squares is rounding error

_tally_sizes = tuned_jit(tally_sizes, static_argnames="schedule")


def node_horizon(node: Cohort) -> float:
    """Where a node's RMSTs end: by then, three quarters of those followed past time 0 have left."""
    followed = node.time[node.time > 0]
    return float(np.quantile(followed, 0.75, method="lower")) if len(followed) else 1.0


class Moments(NamedTuple):
    """Of null distributions."""

    mean: np.ndarray
    sd: np.ndarray

    def standardise(self, scores: np.ndarray) -> np.ndarray:
        return (scores - self.mean) / self.sd


class NodeTests(NamedTuple):
    """What fixes the scores and null distributions of one node."""

    key: jax.Array
    comparison: Comparison
    n: int
    settings: TreeSettings
    workers: int | None
    schedule: str
    capacity: int

    @classmethod
    def of(
        cls,
        key: jax.Array,
        node: Cohort,
        settings: TreeSettings,
        copula: Copula,
        workers: int,
        schedule: str = "auto",
        batch_size: int | None = None,
    ) -> "NodeTests":
        """For sorted subjects."""
        with in_float64():
            sample = jax.device_put(node.padded(schedule))
        comparison = Comparison(L1(), sample, copula, None)
        if settings.criterion == "logrank":
            comparison = Comparison(Logrank(), sample, Independence(), None)
        elif settings.criterion == "rmst":
            comparison = comparison._replace(statistic=SplitRMST(node_horizon(node)))
        capacity = min(batch_size or _CAPACITY[resolve(schedule)], _CAPACITY[resolve(schedule)])
        return cls(key, comparison, len(node.time), settings, workers, resolve(schedule), capacity)

    def batches(self, count: int) -> list[slice]:
        """`count` sizes in batches. In turn they start small, because the first ones may settle the search."""
        most = int(np.clip(_STEPS_PER_CALL / (self.n * self.settings.n_permutations), 1, self.capacity))
        if self.schedule == "wide":
            return [slice(start, min(start + self.capacity, count)) for start in range(0, count, self.capacity)]
        batches = []
        start = 0
        length = min(4, most)
        while start < count:
            batches.append(slice(start, min(start + length, count)))
            start = start + length
            length = min(2 * length, most)
        return batches

    def tally(
        self, sizes: np.ndarray, observed: np.ndarray, batches: Iterable[slice], budget: Callable[[], int]
    ) -> Iterator[tuple[slice, NullTally]]:
        """Each batch of sizes with its tallies. A size is abandoned past `budget()` exceedances."""

        def run(batch: slice) -> tuple[slice, NullTally]:
            count = batch.stop - batch.start
            comparison = self.comparison._replace(size=pad(sizes[batch].astype(np.int32), self.capacity))
            limits = count, Stopping(self.settings.n_permutations, budget())
            tally = _tally_sizes(self.key, comparison, pad(observed[batch], self.capacity), *limits, self.schedule)
            return batch, jax.tree.map(lambda column: np.asarray(column)[:count], tally)

        return thread_map(run, batches, useful_workers(len(self.batches(len(sizes))), self.workers))

    def moments(self, tally: NullTally) -> Moments:
        """Of null distributions that ran to the end."""
        mean, squares = (np.asarray(total) / self.settings.n_permutations for total in (tally.total, tally.squares))
        return Moments(mean, np.sqrt(np.maximum(squares - mean**2, _LEAST_SD**2)))
