"""Where tasks run: on this machine's cores and devices, or on a Dask cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import cycle, islice
from typing import Any, NamedTuple

import jax

from jaxcg._version import __version__
from jaxcg.runtime.checks import check_count
from jaxcg.runtime.extras import require
from jaxcg.runtime.threads import core_count, in_float64, thread_map

MAX_WORKERS = 1024
MAX_BATCH_SIZE = 100_000


class Done(NamedTuple):
    """A finished task."""

    task: Any
    result: Any
    device: dict[str, str]
    """Where it ran."""


def check_execution(workers: Any, batch_size: Any, client: Any) -> None:
    """Refuse settings that cannot be honoured, before any work."""
    if batch_size is not None:
        check_count("batch_size", batch_size, 1, MAX_BATCH_SIZE)
    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
        if client is not None:
            raise ValueError("workers sets the number of local threads; a Dask cluster brings its own workers")
    if not (client is None or isinstance(client, str) or hasattr(client, "nthreads")):
        raise ValueError(f"client must be a distributed.Client or a scheduler's address; got {client!r}")


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """`client` itself, or a client that lasts for the block if it is an address."""
    if not isinstance(client, str):
        yield client
        return
    distributed = require("distributed", "dask")
    try:
        own = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {client}: {error}") from error
    with own:
        yield own


def local_workers(workers: int | None) -> int:
    """How many threads keep this machine busy."""
    devices = jax.local_devices()
    # A second thread prepares a GPU's next batch while it works.
    return workers or (max(core_count(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices))


def execute(function: Callable[[Any], Any], tasks: Iterable[Any], workers: int | None, client: Any) -> Iterator[Done]:
    """Yield each task's result, in any order. Only a few tasks are held at a time, however many there are."""
    if client is not None:
        return _on_cluster(function, iter(tasks), client)
    placed = zip(tasks, cycle(jax.local_devices()))
    return thread_map(lambda pair: _on_device(function, *pair), placed, local_workers(workers))


def _on_device(function: Callable[[Any], Any], task: Any, device: Any) -> Done:
    with in_float64(), jax.default_device(device):
        result = function(task)
    return Done(
        task, result, {"name": f"{device.platform}:{device.id}", "kind": device.device_kind, "jax": jax.__version__}
    )


def _on_worker(function: Callable[[Any], Any], task: Any, version: str) -> Done:
    if version != __version__:
        raise ValueError(f"a Dask worker has jaxcg {__version__}, but the study was started with {version}")
    return _on_device(function, task, jax.local_devices()[0])


def _on_cluster(function: Callable[[Any], Any], tasks: Iterator[Any], client: Any) -> Iterator[Done]:
    distributed = require("distributed", "dask")
    finished = distributed.as_completed(loop=client.loop)
    running: set[Any] = set()
    if not client.nthreads():
        warnings.warn("the Dask cluster has no workers yet; waiting for one", stacklevel=2)
    try:
        while True:
            # Asked each time, since a batch system adds workers as its queue allows.
            room = 4 * sum(client.nthreads().values()) + 16 - len(running)
            for task in islice(tasks, max(room, 0)):
                running.add(future := client.submit(_on_worker, function, task, __version__, pure=False))
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                running.remove(future)
                yield future.result()
    except (distributed.KilledWorker, CancelledError) as error:
        raise OSError(f"the Dask cluster could not finish a task: {error}") from error
    finally:
        for future in running:
            future.release()
