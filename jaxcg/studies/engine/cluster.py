"""Feeding a Dask cluster whose workers come and go."""

import asyncio
import operator
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from itertools import islice
from pkgutil import resolve_name
from typing import Any, TypeVar
from uuid import uuid4

from jaxcg.runtime import fingerprint
from jaxcg.runtime.extras import require
from jaxcg.studies.engine import gate

# A distributed.Client, a scheduler's address, or None. Dask is an extra, so its types cannot be named.
Client = Any
T = TypeVar("T", bound=Callable[[], object])

_GATE = f"{gate.__name__}:admit"
_POLL_SECONDS = 0.5


@contextmanager
def _connected() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"the connection to the Dask scheduler is lost: {error}") from error


def cluster_threads(client: Client) -> int:
    """How many threads the workers have at this moment."""
    if client.status == "running":
        with _connected():
            return sum(client.nthreads().values())
    raise OSError("the connection to the Dask scheduler is closed or lost")


def on_cluster(tasks: Iterator[T], client: Client) -> Iterator[tuple[T, Any]]:
    """Yield each task with what its call returns, in any order, from workers that have this very jaxcg."""
    distributed = require("distributed", "dask")
    running: dict[Future[Any], tuple[T, Any]] = {}
    before = None

    async def fetch(future: Any) -> Any:
        # In the background: a result whose worker has just left is computed again, which may take any time.
        return await client.gather(future, asynchronous=True)

    try:
        while True:
            # Asked each time, since a batch system adds workers as its queue allows.
            threads = cluster_threads(client)
            for task in islice(tasks, max(4 * threads + 16 - len(running), 0)):
                future = _submit(client, task)
                running[asyncio.run_coroutine_threadsafe(fetch(future), client.loop.asyncio_loop)] = task, future
            if not running:
                return
            _announce(before, threads)
            before = threads
            for fetched in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                task, future = running.pop(fetched)
                future.release()
                if isinstance(fetched.exception(), Exception) and not isinstance(
                    fetched.exception(), ValueError | distributed.KilledWorker
                ):
                    _check_workers(client)
                yield task, fetched.result()
    except (distributed.KilledWorker, CancelledError) as error:
        raise OSError(f"the Dask cluster could not finish a task: {error}") from error
    finally:
        for fetched, (_, future) in running.items():
            fetched.cancel()
            future.release()


def _submit(client: Client, task: Callable[[], object]) -> Any:
    """The task goes as bytes and the gate by its name, so a scheduler needs no jaxcg and a worker is checked first."""
    try:
        work = require("cloudpickle", "dask").dumps(task)
    except Exception as error:
        raise ValueError(
            f"your function cannot be sent to Dask workers, since it cannot be pickled: {error}"
        ) from error
    admit = require("dask.task_spec", "dask").Task(None, resolve_name, _GATE)
    python = "{}.{}".format(*sys.version_info)
    return client.submit(
        operator.call, admit, work, fingerprint.IMPORTED.fingerprint, python, key=f"jaxcg-{uuid4().hex}"
    )


def _check_workers(client: Client) -> None:
    """Name a worker that cannot even find the gate."""
    with _connected():
        answers = client.run(resolve_name, _GATE, on_error="return")
    for address, found in answers.items():
        if isinstance(found, Exception):
            missing = getattr(found, "name", None) or ""
            cause = f"cannot import its jaxcg ({type(found).__name__}: {found})"
            if missing.partition(".")[0] == "jaxcg":
                cause = "has no jaxcg" if missing in ("jaxcg", "jaxcg.studies") else "has jaxcg of another release"
            raise ValueError(f"the Dask worker {address} {cause}. {gate.REMEDY}") from None


def _announce(before: int | None, threads: int) -> None:
    # With the time, Python does not hide a second outage as a repeated warning.
    now = time.strftime("%Y-%m-%d %H:%M:%S")
    if before is None and not threads:
        warnings.warn("the Dask cluster has no workers yet; waiting for one", stacklevel=2)
    elif before and not threads:
        warnings.warn(f"the last Dask worker left at {now}; waiting for another", stacklevel=2)
    elif before == 0 and threads:
        warnings.warn(f"a Dask worker joined at {now}; work resumes", stacklevel=2)
