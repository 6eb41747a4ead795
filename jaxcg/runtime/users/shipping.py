"""Sending users' functions to Dask workers as they are now.

Python pickles a module's function by its name, so a worker would run whichever version it imported first. The user's
own modules therefore travel by value, with their code and their globals as the caller has them. Where that cannot be
done, the worker compares its version with the caller's.
"""

import inspect
import io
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
from jaxcg.runtime.users.captures import is_users, marks_of_captures
from jaxcg.runtime.wording import warn

T = TypeVar("T")

_REGISTRY_LOCK = threading.Lock()  # cloudpickle has one list of such modules for the whole process.


class OtherProgramError(ValueError):
    """A worker has another version of a user's function than the caller.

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


def _cached_anew(function: Callable[..., object], settings: dict[str, Any]) -> Callable[..., object]:
    return lru_cache(**settings)(function)


def _pickled_by_value(thing: object) -> bytes:
    cached = type(lru_cache(int))

    class Pickler(require("cloudpickle", "dask").Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            # Even in a module that travels by value, a function under functools.cache would travel by its name.
            if type(part) is cached and is_users(inspect.unwrap(part)):
                return _cached_anew, (part.__wrapped__, part.cache_parameters())
            return super().reducer_override(part)

    file = io.BytesIO()
    with _users_modules_by_value():
        Pickler(file).dump(thing)
    return file.getvalue()


def copies_of(thing: object, title: str | None = None) -> tuple[bytes, ...]:
    """Pickle `thing` by value where that works, and also by name, which suits a module that holds a lock, say.

    Give a `title` for a function that the worker cannot trace. There is then a warning if it travels by name alone.
    """
    dumps = require("cloudpickle", "dask").dumps
    by_name = dumps(thing)
    try:
        by_value = _pickled_by_value(thing)
    except Exception as error:
        if title is not None:
            warn(
                f"{title} is sent to the Dask workers by its name alone, since something that it uses cannot be "
                f"pickled ({error}). Their code and plain values are checked against yours, but no table or other "
                "object is, so restart them after you change one."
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


Version = tuple[tuple[str, str], ...]


def version_of(function: Callable[..., object]) -> Version:
    """The marks of a function's code, of its helpers, and of the plain values that they read."""
    return tuple(marks_of_captures(function, "code").items())


def check_version(function: Callable[..., object], callers: Version, title: str) -> None:
    """On a worker, refuse a function that has come by its name, or imports a module, and is not the caller's."""
    own = dict(version_of(function))
    for path, mark in callers:
        if own.get(path, mark) != mark:
            raise OtherProgramError(
                f"has another version of {title} than the caller: its {path or 'code'} differs. "
                "If you have edited or reloaded a module, restart the workers"
            )


@dataclass(frozen=True)
class Parcel:
    """A plain Python function, wrapped so that it is pickled once for all tasks, and as it is now."""

    function: Callable[..., object]
    title: str

    @cached_property
    def _contents(self) -> tuple[tuple[bytes, ...], Version, str, str]:
        return copies_of(self.function, self.title), version_of(self.function), self.title, uuid4().hex

    def __reduce__(self) -> tuple:
        return _received, self._contents


@lru_cache(maxsize=256)
def _received(copies: tuple[bytes, ...], version: Version, title: str, run: str) -> Parcel:
    """Unpickle the function once in a run, so that any state of its own lasts from task to task."""

    def checked(function: Callable[..., object]) -> Parcel:
        check_version(function, version, title)
        return Parcel(function, title)

    return opened(copies, checked)
