"""Compiling the functions that the checked layers call."""

import inspect
import pickle
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, wraps
from typing import Any

import jax

from jaxcg.core.numerics import hints
from jaxcg.forks import check_not_forked
from jaxcg.runtime import cache
from jaxcg.runtime.devices import chosen_devices

_MOST_PROGRAMS = 32  # users' functions whose compiled code one kernel keeps


def tuned_jit(
    fun: Callable[..., Any], static_argnames: Sequence[str] | str = (), *, few_lanes: bool = False
) -> Callable[..., Any]:
    """`jax.jit` with the widest vectors the CPU has, which JAX allows on an outermost `jit` only.

    If the command has opened its cache, the kernel is kept there, and a later process neither traces nor compiles it.
    Code for users' functions is kept for the last few only.
    """
    static = (static_argnames,) if isinstance(static_argnames, str) else tuple(static_argnames)
    options = hints.compiler_options(few_lanes)
    signature = inspect.signature(fun)
    loaded = dict[str, Any]()
    lock = threading.Lock()

    def jitted(programs: tuple[str, ...]) -> Any:
        # JAX keeps compiled code for as long as its function lives, so each gets a function of its own.
        return jax.jit(
            wraps(fun)(lambda *args, **kwargs: fun(*args, **kwargs)), static_argnames=static, compiler_options=options
        )

    built_in = lru_cache(1)(jitted)
    of_users = lru_cache(_MOST_PROGRAMS)(jitted)

    def run(*args: Any, **kwargs: Any) -> Any:
        parts = jax.tree.leaves((args, kwargs), is_leaf=lambda part: hasattr(part, "digest"))
        # Only a user's function, or what holds one, has a digest.
        programs = tuple(part.digest for part in parts if getattr(part, "digest", None))
        with lock:
            kernel = (of_users if programs else built_in)(programs)
        if programs or not _uses_cache():
            return kernel(*args, **kwargs)
        traced = dict(signature.bind(*args, **kwargs).arguments)
        fixed = {name: traced.pop(name) for name in static if name in traced}
        leaves, structure = jax.tree.flatten(traced)
        shapes = [(leaf.dtype, leaf.shape, leaf.weak_type) for leaf in map(jax.typeof, leaves)]
        settings = jax.config.values | {"jax_default_device": None, "hints": hints.ENABLED}
        name = f"{fun.__module__}.{fun.__qualname__} {fixed} {structure} {shapes} {sorted(settings.items())}"
        name = re.sub(r" at 0x\w+", "", name)
        with lock:
            if name not in loaded:
                loaded[name], result = _first_call(name, lambda: kernel.lower(**traced, **fixed).compile(), traced)
                return result
        return loaded[name](**traced)

    @wraps(fun)
    def call(*args: Any, **kwargs: Any) -> Any:
        nonlocal options
        check_not_forked()
        given = options
        try:
            return run(*args, **kwargs)
        except (jax.errors.JaxRuntimeError, AttributeError, ValueError) as error:
            if not any(name in str(error) for name in given):
                raise
        options = {}  # this XLA does not know one of them
        built_in.cache_clear()
        of_users.cache_clear()
        return run(*args, **kwargs)

    return call


def _uses_cache() -> bool:
    # A kernel that came from JAX's own cache loses its code when it is stored again.
    if cache.folder is None or jax.config.values["jax_compilation_cache_dir"]:
        return False
    return chosen_devices()[0] == jax.local_devices()[0]


def _first_call(name: str, build: Callable[[], Any], arguments: dict[str, Any]) -> tuple[Any, Any]:
    """The kernel and its result. A stored one must run as well as load."""
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    device = jax.local_devices()[0]
    name += f" {jax.__version__} {jax.lib.__version__} {device.device_kind} {device.client.platform_version}"
    # The cache only saves time, so no failure of it may stop the work.
    with suppress(Exception):
        if stored := cache.read(name):
            code, inputs, outputs = pickle.loads(stored)
            kept = deserialize_and_load(code, inputs, outputs, execution_devices=[device])
            return kept, jax.block_until_ready(kept(**arguments))
    compiled = build()
    with suppress(Exception):
        cache.write(name, pickle.dumps(serialize(compiled)))
    return compiled, compiled(**arguments)
