"""The choice between the schedules, and the shapes that each works on."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, get_args

import jax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike

from jaxcg.core.numerics.loops import fill_blocks
from jaxcg.registry import Schedule

T = TypeVar("T")
Item = TypeVar("Item")

_STREAM_LANES = 64  # the state of one block stays in the first-level cache
WIDE_LANES = 2**17  # enough threads to fill a large GPU
MATRIX_CELLS = 2**22


def platform() -> str:
    """Of the device that JAX computes on by default."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def resolve(schedule: str) -> str:
    """The schedule to run: "auto" is "stream" on a CPU and "wide" elsewhere."""
    if schedule not in get_args(Schedule):
        raise ValueError(f"schedule must be one of {', '.join(map(repr, get_args(Schedule)))}; got {schedule!r}")
    return ("stream" if platform() == "cpu" else "wide") if schedule == "auto" else schedule


def for_listed(schedule: str) -> str:
    """Labelings that are given in full need no draw in turn, so on a GPU cumulative sums take fewer launches."""
    return "stream" if resolve(schedule) == "stream" else "vmap"


def block_lanes(schedule: str, rows: int) -> int:
    """How many labelings of `rows` subjects are scored together."""
    return {"stream": _STREAM_LANES, "wide": WIDE_LANES}.get(resolve(schedule), max(1, min(1024, MATRIX_CELLS // rows)))


def power_of_two(n: int, least: int = 1) -> int:
    """The smallest that holds n items, or else `least`."""
    return max(least, 1 << (int(n) - 1).bit_length())


def padded_length(n: int, schedule: str) -> int:
    """The array length for n subjects. Few lengths mean few compilations, and a stream skips the padding."""
    shortest = 64 if resolve(schedule) != "stream" else 512 if n <= 512 else 4096
    return power_of_two(n, shortest)


def over_batch(function: Callable[[Item], T], items: Item, schedule: str) -> T:
    """Apply `function` to each item: side by side on a GPU, and in turn on a CPU, whose loops vmap would undo."""
    return jax.lax.map(function, items) if resolve(schedule) == "stream" else jax.vmap(function)(items)


def over_first(function: Callable[[jax.Array], T], count: ArrayLike, capacity: int, schedule: str) -> T:
    """The same for the numbers below `capacity`. A CPU skips those from `count` on, whose results mean nothing."""
    if resolve(schedule) == "stream":
        return fill_blocks(function, count, capacity)
    return jax.vmap(function)(jax.numpy.arange(capacity, dtype="int32"))


def on_schedule(function: Callable[..., T], schedule: str, *arguments: object) -> T:
    """`function(schedule, *arguments)` for a public function of the core, which a caller may transform or export."""

    def run(schedule: str, *arguments: object) -> T:
        # Under a caller's vmap, streams run in turn: batching one would make it compute both sides of each branch.
        bound = partial(function, schedule)
        return (sequential_vmap(bound) if resolve(schedule) == "stream" else bound)(*arguments)

    @jax.custom_jvp
    def dispatch(*arguments: object) -> T:
        if schedule != "auto":
            return run(schedule, *arguments)
        # The platform is known only at lowering, which may be for another machine.
        return jax.lax.platform_dependent(
            cpu=lambda: run("stream", *arguments), default=lambda: run("wide", *arguments)
        )

    # A loop of unknown length has no gradient, and cumulative sums need none.
    dispatch.defjvp(lambda primals, tangents: jax.jvp(partial(function, "vmap"), primals, tangents))
    return dispatch(*map(_unspent, arguments))


def _unspent(argument: object) -> object:
    """Tests that share a key draw the same labelings, as is usual.

    So JAX's check for a reused key must not count them.
    """
    if isinstance(argument, jax.Array) and jax.dtypes.issubdtype(argument.dtype, jax.dtypes.prng_key):
        return jax.random.clone(argument)
    return argument
