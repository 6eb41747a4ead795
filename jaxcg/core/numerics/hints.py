"""Hints that make XLA's CPU back end fast, through attributes and options that JAX does not document.

They change no result. With JAXCG_XLA_HINTS=off in the environment none is given, which is only slower.
"""

import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

P = ParamSpec("P")
T = TypeVar("T")

ENABLED = os.environ.get("JAXCG_XLA_HINTS", "").lower() not in ("off", "0", "false", "no")


def unfused(fun: Callable[P, T]) -> Callable[P, T]:
    """Keep `fun` from fusing with its neighbours: short loops overlap in the CPU, and a long one stalls it."""
    if not ENABLED:
        return fun
    return lambda *args, **kwargs: set_xla_metadata(jax.jit(fun)(*args, **kwargs), inlineable="false")


def one_kernel(fun: Callable[P, T]) -> Callable[P, T]:
    """Compile `fun`, loops included, to one native function, instead of dispatching each operation.

    Every operation in it must be small, so never `vmap` it: XLA splits one that touches half a megabyte over
    threads, and JAX 0.10 then fails to link the function. It aborts on an unused parameter, so `fun` closes over its
    arguments, which passes only those that it reads.
    """
    if not ENABLED:
        return fun
    return lambda *args, **kwargs: set_xla_metadata(
        jax.jit(lambda: fun(*args, **kwargs))(), inlineable="false", xla_cpu_small_call="true"
    )


def compiler_options(few_lanes: bool) -> dict[str, int]:
    """For an outermost `jit`: the widest vectors that the CPU has."""
    if not ENABLED:
        return {}
    options = {"xla_cpu_prefer_vector_width": 512}
    if few_lanes and not jax.config.values.get("jax_disable_most_optimizations"):
        # At its default level LLVM unrolls a loop of 32 lanes or fewer before it can vectorise it.
        options["xla_backend_optimization_level"] = 2
    return options
