"""Sending users' functions to Dask workers as they are now.

Python pickles a module's function by its name, so a worker would run whichever version it imported first. The user's
own modules therefore travel by value, with their code and their globals as the caller has them.
"""

import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar
from uuid import uuid4

from jaxcg.runtime.extras import require
from jaxcg.runtime.threads import in_float64
from jaxcg.runtime.user_functions import is_library
from jaxcg.runtime.wording import warn

T = TypeVar("T")

_REGISTRY_LOCK = threading.Lock()  # cloudpickle has one list of such modules for the whole process.


class OtherProgramError(ValueError):
    """A worker traced a user's function to another program than the caller did.

    The message follows the worker's name.
    """


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    cloudpickle = require("cloudpickle", "dask")
    with _REGISTRY_LOCK:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = []
        for name, module in list(sys.modules.items()):
            about = getattr(module, "__dict__", {})
            file = about.get("__file__")
            is_own = isinstance(file, str) and file.endswith(".py") and not is_library(file)
            if is_own and about.get("__name__") == name and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                added.append(module)
        try:
            yield
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def copies_of(thing: object, title: str | None = None) -> tuple[bytes, ...]:
    """Pickle `thing` by value where that works, and also by name, which suits a module that holds a lock, say.

    Give a `title` for a function that the worker cannot check. There is then a warning if it travels by name alone.
    """
    dumps = require("cloudpickle", "dask").dumps
    by_name = dumps(thing)
    try:
        with _users_modules_by_value():
            by_value = dumps(thing)
    except Exception as error:
        if title is not None:
            warn(
                f"{title} is sent to the Dask workers by its name alone, since something that it uses cannot be "
                f"pickled ({error}). They run the version that they imported first, so restart them after any edit."
            )
        return (by_name,)
    return tuple(dict.fromkeys([by_value, by_name]))


def opened(copies: tuple[bytes, ...], accept: Callable[[Any], T]) -> T:
    """Unpickle the first copy that `accept` takes without an error. Outside float64, JAX would round its arrays."""
    with in_float64():
        for copy in copies[:-1]:
            with suppress(Exception):
                return accept(pickle.loads(copy))
        return accept(pickle.loads(copies[-1]))


@dataclass(frozen=True)
class Parcel:
    """A plain Python function, wrapped so that it is pickled once for all tasks, and as it is now."""

    function: Callable[..., object]
    title: str

    @cached_property
    def _copies(self) -> tuple[bytes, ...]:
        return copies_of(self.function, self.title)

    @cached_property
    def _run(self) -> str:
        return uuid4().hex

    def __reduce__(self) -> tuple:
        return _received, (self._copies, self.title, self._run)


@lru_cache(maxsize=256)
def _received(copies: tuple[bytes, ...], title: str, run: str) -> Parcel:
    """Unpickle the function once in a run, so that any state of its own lasts from task to task."""
    return opened(copies, lambda function: Parcel(function, title))
