"""Running methods on a chunk of one scenario's data sets, which are drawn once."""

import threading
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxcg.core.numerics.loops import item_at
from jaxcg.core.numerics.schedule import Schedule, over_first, power_of_two, streams, use_schedule
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.programs import Program
from jaxcg.runtime.threads import staggered_map
from jaxcg.runtime.user_functions import ShapeError
from jaxcg.runtime.users.shipping import Parcel
from jaxcg.studies.engine.draws import Stream, batches, draw_batch
from jaxcg.studies.simulation.blocks import Block, joined
from jaxcg.studies.simulation.functions import FlatDraw, call_with
from jaxcg.studies.simulation.outputs import Column, outputs_of

# A CPU takes a batch's replicates in turn, and keeps their data in its cache. A GPU takes them side by side.
_CPU_BATCH = 2**22, 2048  # the most bytes of data, and replicates
_GPU_BATCH = 2**28, 4096  # the most bytes in any one operation of the generator or a method, and replicates
_LONGEST_ERROR = 500
# Plain Python gains little from threads, and a fitter or a random state that calls share would give wrong numbers.
_ONE_AT_A_TIME = threading.RLock()

# How the cause begins in a row whose method returned something that cannot be read.
MISSHAPEN = "the method "


class DataBatch(NamedTuple):
    """A batch of data sets. Every array has a leading axis for the replicates."""

    leaves: list[Array]
    keys: PRNGKeyArray
    """The key that the methods get in each replicate."""
    draw: FlatDraw
    schedule: Schedule
    """It is "stream" if the replicates must be taken in turn on any device, and otherwise "auto"."""


def _cause_of(error: BaseException) -> str:
    try:
        text = str(error)
    except Exception:
        text = "(its message cannot be shown)"
    return f"{type(error).__name__}: {text}"[:_LONGEST_ERROR].encode(errors="backslashreplace").decode()


@partial(tuned_jit, static_argnames="program")
def _apply(
    program: Program,
    floats: list[Array],
    leaves: list[Array],
    keys: PRNGKeyArray,
    start: Array,
    count: Array,
) -> Array:
    def one(position: Array) -> Array:
        key, data = item_at((keys, leaves), start + jnp.minimum(position, count - 1))
        (values,) = program.leaves(key, data, floats)
        return values

    return over_first(one, count, len(keys))


class CompiledCall(NamedTuple):
    """A traced method, with the values of its parameters."""

    program: Program
    floats: list[float]
    columns: tuple[Column, ...]

    def __call__(self, drawn: DataBatch, rows: range) -> list[Block]:
        try:
            with use_schedule(drawn.schedule):
                values = np.asarray(_apply(self.program, self.floats, drawn.leaves, drawn.keys, rows.start, len(rows)))
        except Exception as error:
            if not self.program.calls_back:  # Nothing but a callback can fail in one replicate alone.
                raise
            if len(rows) > 1:
                return [block for row in batches(rows, 1) for block in self(drawn, row)]
            last_line = str(error).strip().splitlines()[-1]
            if last_line.startswith("KeyboardInterrupt"):
                raise KeyboardInterrupt from None
            return [Block.failure(_cause_of(RuntimeError(last_line)))]
        return [Block.of(self.columns, values[: len(rows)].copy())]


class PlainCall(NamedTuple):
    """An untraced method, with the values of its parameters."""

    function: Parcel
    names: Collection[str]
    values: Parcel
    taken: Collection[str]

    def __call__(self, drawn: DataBatch, rows: range) -> list[Block]:
        on_host = drawn._replace(leaves=jax.device_get(drawn.leaves))
        return [self._one_row(on_host, row) for row in rows]

    def _one_row(self, drawn: DataBatch, row: int) -> Block:
        # The method gets a copy, since it may sort its data in place.
        given = {"data": drawn.draw.rebuild([leaf[row].copy() for leaf in drawn.leaves]), **self.values.content}
        if "key" in self.names:
            given["key"] = drawn.keys[row]
        try:
            with _ONE_AT_A_TIME:
                outputs = outputs_of(call_with(self.function.content, self.names, **given), self.taken, np)
        except KeyboardInterrupt:
            raise
        except ShapeError as error:
            return Block.failure(f"{MISSHAPEN}{error}")
        except BaseException as error:  # Even sys.exit() ends only this row.
            return Block.failure(_cause_of(error))
        return Block.of(outputs.columns, np.asarray(outputs.values)[np.newaxis])


Call = CompiledCall | PlainCall


class Work(NamedTuple):
    """Some methods, and the stream of data sets that they analyse."""

    stream: Stream
    calls: Sequence[Call]
    batch_size: int | None
    n_simulations: int
    """How many replicates are wanted in all. A GPU's batches are no larger than that calls for."""

    def run(self, replicates: range) -> list[Block]:
        """Compute a block for each of the calls."""
        found = [self._run_batch(some) for some in batches(replicates, self._capacity())]
        return [joined([block for blocks in of_call for block in blocks]) for of_call in zip(*found, strict=True)]

    def _run_batch(self, replicates: range) -> list[list[Block]]:
        # Plain Python runs outside the schedule, so that the checked functions that it calls choose their own.
        schedule: Schedule = "stream" if self.is_sequential else "auto"
        with use_schedule(schedule):
            drawn = DataBatch(*draw_batch(self.stream, replicates, self._capacity()), self._generator, schedule)
        return staggered_map(lambda call: call(drawn, range(len(replicates))), self.calls)

    def retry(self, stored: Block, replicates: range) -> list[Block]:
        """For a single call, compute again the rows of a stored block that raised, and keep the others."""
        blocks: list[Block] = []
        start = 0
        for row in sorted(stored.errors):
            blocks += [stored.take(range(start, row)), *self.run(replicates[row : row + 1])]
            start = row + 1
        return [joined([*blocks, stored.take(range(start, len(replicates)))])]

    @property
    def _generator(self) -> FlatDraw:
        return cast(FlatDraw, self.stream.draw)

    @property
    def programs(self) -> list[Program]:
        """The generator's program, and those of the traced methods."""
        return [self._generator.program, *(call.program for call in self.calls if isinstance(call, CompiledCall))]

    @property
    def is_sequential(self) -> bool:
        """Whether Python runs for each replicate, in an untraced method or a callback. No device can batch that."""
        is_untraced = any(isinstance(call, PlainCall) for call in self.calls)
        return is_untraced or any(program.calls_back for program in self.programs)

    def gpu_batch(self) -> int:
        """The number of replicates that a GPU computes at once."""
        if self.is_sequential:
            return 1
        most_bytes, most = _GPU_BATCH
        largest = max(program.largest_operation for program in self.programs)
        most = self.batch_size or min(max(most_bytes // power_of_two(largest), 1), most)
        # The batches are made equal, so that the last is nearly full too. They are rounded up by at most a quarter, so
        # that similar studies share a compilation.
        n_batches = -(-self.n_simulations // most)
        size = -(-self.n_simulations // n_batches)
        step = max(power_of_two(size) // 8, 1)
        return min(size + -size % step, most)

    def _capacity(self) -> int:
        """The number of replicates that a batch has room for. In turn, the places that are not filled cost nothing."""
        if not (streams() or self.is_sequential):
            return self.gpu_batch()
        if self.batch_size is not None:
            return self.batch_size
        most_bytes, most = _CPU_BATCH
        data_bytes = sum(out.size * out.dtype.itemsize for out in self._generator.program.shapes)
        return min(max(most_bytes // power_of_two(data_bytes), 1), most)
