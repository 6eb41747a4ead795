"""An error in place of a hang: a forked child inherits JAX's thread pools without their threads."""

import os
import sys
from collections.abc import Callable
from functools import update_wrapper, wraps
from typing import TypeVar, cast

F = TypeVar("F", bound=Callable[..., object])

_inherited_jax = False


def _after_fork() -> None:
    global _inherited_jax
    # JAX's public ways to ask would start it, or take a lock that a thread of the parent may have held.
    _inherited_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def check_not_forked() -> None:
    """Refuse to compute in a process that was forked after JAX had started."""
    if _inherited_jax:
        raise RuntimeError(
            "this process was forked from one that had already used JAX, and JAX would hang here. Start processes "
            'with spawn, as in multiprocessing.get_context("spawn").Pool(), or use joblib\'s default backend'
        )


class _Checked:
    """A jitted function behind the check. Its methods stay out of `__dict__`, which an outer `jit` would copy."""

    __wrapped__: Callable[..., object]
    __qualname__: str

    def __call__(self, /, *args: object, **kwargs: object) -> object:
        check_not_forked()
        return self.__wrapped__(*args, **kwargs)

    def __getattr__(self, name: str) -> object:
        if name not in ("lower", "trace", "eval_shape", "clear_cache", "_cache_size"):
            raise AttributeError(name)
        return getattr(self.__wrapped__, name)

    def __reduce__(self) -> str:
        return self.__qualname__


def refused_if_forked(function: F) -> F:
    """The check before each call of a public function of the core."""
    if hasattr(function, "lower"):
        return cast(F, update_wrapper(_Checked(), function, updated=()))

    @wraps(function)
    def checked(*args: object, **kwargs: object) -> object:
        check_not_forked()
        return function(*args, **kwargs)

    return cast(F, checked)
