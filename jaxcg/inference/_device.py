"""Sending checked data to the compiled kernels, in few shapes and on every core."""

from collections.abc import Callable

import jax
import numpy as np

from jaxcg.core._copulas import Copula
from jaxcg.core._sample import Sample
from jaxcg.core._schedule import block_lanes, padded_length, tuned_jit
from jaxcg.core._splits import score_splits
from jaxcg.core._steps import Statistic
from jaxcg.inference._checks import TwoGroups
from jaxcg.inference._threads import core_count, thread_map

_CELLS_PER_CALL = 2**20

_score_splits = tuned_jit(score_splits, static_argnames="schedule")


def time_order(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """The order of subjects by time, events first."""
    return np.lexsort((~event, time))


def pad(values: np.ndarray, length: int, fill: float = 0) -> np.ndarray:
    """`values` with its first axis extended to `length`."""
    padded = np.full((length, *values.shape[1:]), fill, values.dtype)
    padded[: len(values)] = values
    return padded


def padded_sample(time: np.ndarray, event: np.ndarray, group: np.ndarray | None, schedule: str = "auto") -> Sample:
    """A core `Sample`, still on the host, of subjects that are in `time_order`."""
    rows = padded_length(len(time), schedule)
    group = np.zeros(len(time), bool) if group is None else group
    columns: tuple = pad(time, rows, time[-1]), pad(event, rows), pad(group, rows), np.int32(len(time))
    return Sample(*columns)


def two_group_sample(data: TwoGroups, schedule: str = "auto") -> Sample:
    """Two groups, sorted and padded."""
    order = time_order(data.time, data.event)
    return padded_sample(data.time[order], data.event[order], data.second[order], schedule)


def useful_workers(tasks: int, workers: int | None = None) -> int:
    """How many threads to give `tasks` kernel calls: an accelerator runs them in turn anyway."""
    return max(1, min(tasks, workers or core_count())) if jax.default_backend() == "cpu" else 1


def score_listed(
    statistic: Statistic,
    sample: Sample,
    copula: Copula,
    members: Callable[[slice], np.ndarray],
    count: int,
    schedule: str,
    workers: int | None = None,
) -> np.ndarray:
    """The (scores, labelings) of `count` labelings. `members(some)` gives those as a (labelings, subjects) mask."""
    rows = len(sample.time)
    lanes = block_lanes(schedule, rows)
    blocks = min(max(1, _CELLS_PER_CALL // (rows * lanes)), 16)

    def score(start: int) -> np.ndarray:
        first = members(slice(start, min(start + blocks * lanes, count)))
        used = -(-len(first) // lanes)
        # Spare lanes repeat a real labeling, so that every look-up stays in range.
        full = first[np.minimum(np.arange(used * lanes), len(first) - 1)].reshape(used, lanes, -1)
        upper = np.zeros((blocks, rows, lanes), np.uint8)
        upper[:used, : first.shape[1]] = ~full.transpose(0, 2, 1)
        sizes = pad(full.sum(axis=2, dtype=np.int32), blocks)
        scores = _score_splits(statistic, sample, copula, upper, sizes, used, schedule=schedule)
        return np.stack([np.asarray(column).ravel()[: len(first)] for column in scores])

    starts = range(0, count, blocks * lanes)
    return np.concatenate(list(thread_map(score, starts, useful_workers(len(starts), workers))), axis=1)
