"""Hints that make XLA's CPU back end fast, through attributes and options that JAX does not document.

They change no result. With JAXCG_XLA_HINTS=off in the environment none is given, which is only slower.
"""

import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxpr_as_fun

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
    threads, and JAX 0.10 then fails to link the function.
    """
    if not ENABLED:
        return fun

    def kernel(*args: P.args, **kwargs: P.kwargs) -> T:
        # XLA aborts the process on a parameter that is not read. So `fun` closes over its arguments, which passes only
        # those that it traces, and the result is made to depend on each, in case XLA finds one of them dead.
        program, shapes = jax.make_jaxpr(lambda: fun(*args, **kwargs), return_shape=True)()

        def run() -> T:
            first, *rest = jaxpr_as_fun(program)()
            firsts = [jnp.asarray(value).ravel()[:1].astype("float32").sum() for value in program.consts]
            never = jnp.isneginf(abs(sum(firsts, jnp.float32(0))) - 1)
            return jax.tree.unflatten(
                jax.tree.structure(shapes), [jnp.where(never, jnp.zeros_like(first), first), *rest]
            )

        return set_xla_metadata(jax.jit(run)(), inlineable="false", xla_cpu_small_call="true")

    return kernel


def compiler_options(few_lanes: bool) -> dict[str, int]:
    """For an outermost `jit`: the widest vectors that the CPU has."""
    if not ENABLED:
        return {}
    options = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_enable_concurrency_optimized_scheduler": False}
    if jax.__version_info__ < (0, 11):
        # This XLA has two generators of code for fused loops. The older one compiles much faster, and runs as fast.
        options["xla_cpu_use_fusion_emitters"] = False
    if few_lanes and not jax.config.values.get("jax_disable_most_optimizations"):
        # At its default level LLVM unrolls a loop of 32 lanes or fewer before it can vectorise it.
        options["xla_backend_optimization_level"] = 2
    return options
