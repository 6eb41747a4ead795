"""Feeding a Dask cluster whose workers come and go."""

import asyncio
import inspect
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

from jaxcg.runtime.extras import require
from jaxcg.studies.engine import gate as _gate

_POLL_SECONDS = 0.5


def cluster_threads(client: Any) -> int:
    """How many threads the workers have at this moment."""
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except OSError as error:
        raise OSError(f"the connection to the Dask scheduler is lost: {error}") from error
    raise OSError("the connection to the Dask scheduler is closed or lost")


def on_cluster(
    function: Callable[[Any], Any], tasks: Iterator[Any], client: Any, fingerprint: str
) -> Iterator[tuple[Any, Any]]:
    """Yield each task with its result, in any order, from workers whose jaxcg has `fingerprint`."""
    distributed = require("distributed", "dask")
    gate = inspect.getsource(_gate)
    running: dict[Future[Any], tuple[Any, Any]] = {}
    before = None

    async def fetch(future: Any) -> Any:
        # In the background: a result whose worker has just left is computed again, which may take any time.
        return await client.gather(future, asynchronous=True)

    try:
        while True:
            # Asked each time, since a batch system adds workers as its queue allows.
            threads = cluster_threads(client)
            for task in islice(tasks, max(4 * threads + 16 - len(running), 0)):
                sealed = _seal(partial(function, task), gate, fingerprint)
                future = client.submit(sealed, key=f"jaxcg-{uuid4().hex}")
                running[asyncio.run_coroutine_threadsafe(fetch(future), client.loop.asyncio_loop)] = task, future
            if not running:
                return
            _announce(before, threads)
            before = threads
            for fetched in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                task, future = running.pop(fetched)
                future.release()
                yield task, fetched.result()
    except (distributed.KilledWorker, CancelledError) as error:
        raise OSError(f"the Dask cluster could not finish a task: {error}") from error
    finally:
        for fetched, (_, future) in running.items():
            fetched.cancel()
            future.release()


def _seal(work: Callable[[], Any], gate: str, fingerprint: str) -> Callable[[], Any]:
    """`work` behind the gate, made of built-ins alone, so that any scheduler and any worker can unpickle it."""
    try:
        pickled = require("cloudpickle", "dask").dumps(work)
    except Exception as error:
        raise ValueError(f"the design cannot be sent to Dask workers, since it cannot be pickled: {error}") from error
    scope = {"gate": gate, "arguments": (pickled, fingerprint, sys.version_info[:2])}
    return partial(eval, "exec(gate) or admit(*arguments)", scope)


def _announce(before: int | None, threads: int) -> None:
    # With the time, Python does not hide a second outage as a repeated warning.
    now = time.strftime("%Y-%m-%d %H:%M:%S")
    if before is None and not threads:
        warnings.warn("the Dask cluster has no workers yet; waiting for one", stacklevel=2)
    elif before and not threads:
        warnings.warn(f"the last Dask worker left at {now}; waiting for another", stacklevel=2)
    elif before == 0 and threads:
        warnings.warn(f"a Dask worker joined at {now}; work resumes", stacklevel=2)
