"""Drawing a batch of a scenario's replicates, whoever wrote the generator."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxcg.core.numerics.schedule import over_first, use_schedule
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.programs import PyTree
from jaxcg.runtime.users.tracing import Traced
from jaxcg.studies.engine.keys import replicate_keys


class Stream(NamedTuple):
    """The endless sequence of one scenario's data sets."""

    draw: Callable[[PRNGKeyArray, PyTree], PyTree]
    """The function that draws one data set. It is static, so scenarios with an equal one share a compilation."""
    traced: PyTree
    """The argument that `draw` takes after the key. Its values can change without a new compilation."""
    seed: np.ndarray
    """The scenario's seed, from which each replicate's keys derive."""


def check_depends_on_key(generator: Traced) -> None:
    """Refuse a generator that would give every replicate the same data."""
    if not generator.depends_on_key:
        raise ValueError(
            f"{generator.title} returns data that do not depend on the key, so every replicate would "
            "be the same. Draw with jax.random and the key that it is given, not with np.random or a key of its own"
        )


def batches(replicates: range, capacity: int) -> Iterator[range]:
    """Cut the replicates into runs of at most `capacity`."""
    return (replicates[start : start + capacity] for start in range(0, len(replicates), capacity))


def _draw_batch(
    draw: Callable, traced: PyTree, seed: Array, start: Array, count: Array, capacity: int
) -> tuple[PyTree, Array]:
    # A GPU fills the batch up with the last replicate.
    replicates = start + jnp.minimum(jnp.arange(capacity), count - 1)
    data_keys, method_keys = jax.vmap(partial(replicate_keys, seed))(replicates.astype(jnp.uint32))
    data = over_first(lambda position: draw(data_keys[position], traced), count, capacity)
    return data, method_keys


# jaxcg's own samplers are one native function on a CPU. The options that this needs can change how a long sum rounds,
# so a user's generator is compiled without them, and draws the data that it draws under `jax.jit`.
_draw_ours = tuned_jit(_draw_batch, ("draw", "capacity"), on_one_core=True)
_draw_users = tuned_jit(_draw_batch, ("draw", "capacity"))


def draw_batch(stream: Stream, replicates: range, capacity: int) -> tuple[PyTree, PRNGKeyArray]:
    """Draw the data of at most `capacity` replicates, and the keys for the methods that analyse them.

    Every array has a leading axis of length `capacity`.
    """
    users_programs = getattr(stream.draw, "programs", ())
    draw = _draw_users if users_programs else _draw_ours
    # A plain callback cannot be mapped, so its replicates come in turn on any device.
    with use_schedule("stream" if any(program.calls_back for program in users_programs) else "auto"):
        return draw(*stream, replicates.start, len(replicates), capacity)
