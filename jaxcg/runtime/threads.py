"""Running in float64 on every core. One compiled call runs on one core and releases the GIL, so threads are enough."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import jax

from jaxcg.runtime.cores import core_count
from jaxcg.runtime.devices import check_float64, chosen_devices

A = TypeVar("A")
B = TypeVar("B")


@contextmanager
def in_float64() -> Iterator[None]:
    """The JAX settings that the checked functions compute under, for this thread only."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.threefry_partitionable(True),
    ):
        check_float64(chosen_devices()[0])
        yield


def useful_workers(tasks: int, workers: int | None = None) -> int:
    """How many threads to give `tasks` kernel calls: an accelerator runs them in turn anyway."""
    return max(1, min(tasks, workers or core_count())) if chosen_devices()[0].platform == "cpu" else 1


def thread_map(fun: Callable[[A], B], items: Iterable[A], workers: int | None = None) -> Iterator[B]:
    """`fun` over `items` in order, each call in float64. Reads ahead only a little, and stops at an error."""
    workers = workers or core_count()
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def call(item: A) -> B:
        # JAX's scoped settings belong to a thread.
        with in_float64(), jax.default_device(device):
            return fun(item)

    if workers == 1:
        yield from map(call, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[B]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(call, item))
            if len(pending) >= 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
