"""Where tasks run: on this machine's cores and devices, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import jax

from jaxcg.runtime.checks.values import check_count
from jaxcg.runtime.cores import core_count
from jaxcg.runtime.devices import chosen_devices
from jaxcg.runtime.extras import require
from jaxcg.runtime.fingerprint import fingerprint
from jaxcg.runtime.threads import in_float64, thread_map
from jaxcg.studies.engine.cluster import cluster_threads, on_cluster

MAX_WORKERS = 1024
MAX_BATCH_SIZE = 100_000
# Taken on import, since the files may change under a running process. A worker's gate looks for it here.
FINGERPRINT = fingerprint()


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


def thread_count(workers: int | None, client: Any = None) -> int:
    """How many threads to keep busy: this machine's, or a cluster's if it has more already."""
    devices = chosen_devices()
    # A second thread prepares a GPU's next batch while it works.
    local = workers or (max(core_count(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices))
    return local if client is None else max(local, cluster_threads(client))


def execute(function: Callable[[Any], Any], tasks: Iterable[Any], workers: int | None, client: Any) -> Iterator[Done]:
    """Yield each task's result, in any order. Only a few tasks are held at a time, however many there are."""
    if client is not None:
        finished = on_cluster(partial(_on_device, function), iter(tasks), client, FINGERPRINT)
        return (Done(task, *outcome) for task, outcome in finished)
    placed = zip(tasks, cycle(chosen_devices()))
    return thread_map(lambda pair: Done(pair[0], *_on_device(function, *pair)), placed, thread_count(workers))


def _on_device(function: Callable[[Any], Any], task: Any, device: Any = None) -> tuple[Any, dict[str, str]]:
    device = device or chosen_devices()[0]
    with in_float64(), jax.default_device(device):
        result = function(task)
    return result, {"name": f"{device.platform}:{device.id}", "kind": device.device_kind, "jax": jax.__version__}
