"""The choice between the schedules, and the shapes that each works on.

A schedule is the order in which a statistic's sums are computed: "stream" for a CPU, "wide" for a GPU, and "vmap" by
cumulative sums. All give the same numbers. docs/development.md leads from the plainest to the fastest.
"""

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

_STREAM_LANES = 64  # The state of so many labelings stays in a CPU's first-level cache.
WIDE_LANES = 2**17  # So many threads fill a large GPU.
MATRIX_CELLS = 2**22  # This bounds labelings times subjects in the "vmap" schedule, at 32 MB for each array.
_MOST_MATRIX_LANES = 1024


def platform() -> str:
    """The platform, such as "cpu" or "gpu", of the device on which JAX computes by default."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    if device is None:
        return jax.default_backend()
    if isinstance(device, str):
        return device
    return device.platform


def resolve(schedule: str) -> str:
    """The schedule to run: "auto" is "stream" on a CPU and "wide" elsewhere."""
    if schedule not in get_args(Schedule):
        raise ValueError(f"schedule must be one of {', '.join(map(repr, get_args(Schedule)))}; got {schedule!r}")
    if schedule != "auto":
        return schedule
    if platform() == "cpu":
        return "stream"
    return "wide"


def for_listed(schedule: str) -> str:
    """The schedule for labelings that are given in full. They need no draw in turn, so a GPU takes cumulative sums."""
    if resolve(schedule) == "stream":
        return "stream"
    return "vmap"


def block_lanes(schedule: str, rows: int) -> int:
    """How many labelings of `rows` subjects are scored together."""
    if resolve(schedule) == "stream":
        return _STREAM_LANES
    if resolve(schedule) == "wide":
        return WIDE_LANES
    return max(1, min(_MOST_MATRIX_LANES, MATRIX_CELLS // rows))


def power_of_two(n: int, least: int = 1) -> int:
    """The smallest power of two that is at least n, or `least` if that is larger."""
    return max(least, 1 << (int(n) - 1).bit_length())


def padded_length(n: int, schedule: str) -> int:
    """The array length for n subjects. Each length is compiled once, so there are few of them."""
    if resolve(schedule) != "stream":
        return power_of_two(n, 64)
    # A stream skips the padding, so it can afford more.
    if n <= 512:
        return 512
    return power_of_two(n, 4096)


def over_batch(function: Callable[[Item], T], items: Item, schedule: str) -> T:
    """Apply `function` to each item: side by side on a GPU, but in turn on a CPU, which keeps its branches."""
    if resolve(schedule) == "stream":
        return jax.lax.map(function, items)
    return jax.vmap(function)(items)


def over_first(function: Callable[[jax.Array], T], count: ArrayLike, capacity: int, schedule: str) -> T:
    """Apply `function` to the numbers below `capacity`, of which only the first `count` are wanted.

    A CPU skips the others, and their results mean nothing.
    """
    if resolve(schedule) == "stream":
        return fill_blocks(function, count, capacity)
    return jax.vmap(function)(jax.numpy.arange(capacity, dtype="int32"))


def on_schedule(function: Callable[..., T], schedule: str, *arguments: object) -> T:
    """Call `function(schedule, *arguments)` for a public function of the core, which a user may transform or export."""

    def run(schedule: str, *arguments: object) -> T:
        bound = partial(function, schedule)
        if resolve(schedule) == "stream":
            # Under a user's `vmap`, streams run in turn. To batch one would make it compute both sides of each branch.
            return sequential_vmap(bound)(*arguments)
        return bound(*arguments)

    @jax.custom_jvp
    def dispatch(*arguments: object) -> T:
        if schedule != "auto":
            return run(schedule, *arguments)
        # The platform is known only at lowering, which may be for another machine.
        return jax.lax.platform_dependent(
            cpu=lambda: run("stream", *arguments), default=lambda: run("wide", *arguments)
        )

    # A loop of unknown length has no gradient, so derivatives go through the cumulative sums.
    dispatch.defjvp(lambda primals, tangents: jax.jvp(partial(function, "vmap"), primals, tangents))
    return dispatch(*map(_unspent, arguments))


def _unspent(argument: object) -> object:
    """Hide a key from JAX's check for reuse. Tests that share a key draw the same labelings, which is no slip."""
    if isinstance(argument, jax.Array) and jax.dtypes.issubdtype(argument.dtype, jax.dtypes.prng_key):
        return jax.random.clone(argument)
    return argument
