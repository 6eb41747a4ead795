"""Cutting a null distribution into kernel calls, and drawing the multiplier bootstrap's."""

from typing import NamedTuple

import jax
import numpy as np

from jaxcg.core.numerics.schedule import WIDE_LANES, block_lanes, resolve
from jaxcg.core.statistics.bootstrap import resample_range
from jaxcg.core.statistics.multipliers import ErrorPath, Resampled
from jaxcg.runtime.checks.values import MAX_PERMUTATIONS, Key, check_count, check_key, check_workers
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import thread_map, useful_workers

CAPACITY = 16384  # labelings in one call
_WIDTHS = 2**11, 2**15  # of a wide launch's share for one copula
_STEPS_PER_CALL = 5e7  # subjects times labelings: often enough for a progress bar and for Ctrl-C
_STEPS_PER_THREAD = 3e5  # less work than this does not pay for a thread

_resample_range = tuned_jit(resample_range, static_argnames=("capacity", "schedule"))


class Resampling(NamedTuple):
    """How a null distribution is to be drawn, checked."""

    key: jax.Array
    n_draws: int
    schedule: str
    progress: bool
    workers: int | None


def check_resampling(
    key: Key, n_draws: int, schedule: str, progress: bool, workers: int | None, draws: str = "permutations"
) -> Resampling:
    key = check_key(key)
    return Resampling(
        key,
        check_count(f"n_{draws}", n_draws, 1, MAX_PERMUTATIONS),
        resolve(schedule),
        progress,
        check_workers(workers),
    )


class Calls(NamedTuple):
    """How to cut a run of draws into kernel calls."""

    workers: int
    length: int


def plan_calls(steps: int, total: int, runs: int, lanes: int, workers: int | None) -> Calls:
    """For `runs` of `total` draws, each of which costs `steps`."""
    workers = useful_workers(int(steps * total * runs / _STEPS_PER_THREAD), workers)
    longest = max(1, int(min(CAPACITY, _STEPS_PER_CALL / steps) // lanes))
    blocks = -(-total // lanes)
    calls = workers * -(-blocks // (longest * workers))  # the same number for each worker
    return Calls(workers, lanes * -(-blocks // calls))


def wide_lanes(total: int) -> int:
    """Rounded up, for few compilations."""
    return next((lanes for lanes in _WIDTHS if lanes >= total), WIDE_LANES)


def resample(path: ErrorPath, how: Resampling) -> Resampled:
    """The bootstrap's draws for one path, in bounded memory."""
    key, total, schedule, _, workers = how
    workers, length = plan_calls(int(path.n), total, 1, block_lanes("stream", 1), workers)
    capacity, length = (CAPACITY, length) if schedule == "stream" else (wide_lanes(total),) * 2

    def draws(start: int) -> Resampled:
        count = min(length, total - start)
        found = jax.tree.map(
            lambda x: np.asarray(x)[:count], _resample_range(key, path, start, count, capacity, schedule)
        )
        advance(count)
        return found

    with progress_bar(total, "Resampling", how.progress) as advance:
        return jax.tree.map(
            lambda *pieces: np.concatenate(pieces), *thread_map(draws, range(0, total, length), workers)
        )
