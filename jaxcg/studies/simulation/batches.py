"""Running methods on a chunk of one scenario's data sets, which are drawn once."""

import threading
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxcg.core.numerics.loops import item_at
from jaxcg.core.numerics.schedule import over_first, power_of_two, resolve
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.programs import Program, PyTree, ShapeError, place_of
from jaxcg.studies.engine.chunks import Chunk
from jaxcg.studies.engine.draws import Stream, batches, draw_batch
from jaxcg.studies.engine.keys import Scenario
from jaxcg.studies.simulation.functions import call_with, outputs_of

# A CPU takes a batch's replicates in turn, and keeps their data in its cache. A GPU takes them side by side.
_CPU_BATCH = 2**21, 256  # the most bytes of data, and replicates
_GPU_BATCH = 2**25, 4096
_LONGEST_ERROR = 500
# Plain Python gains little from threads, and a fitter or a random state that calls share would give wrong numbers.
_ONE_AT_A_TIME = threading.RLock()


class Outputs(NamedTuple):
    """One method's, for some replicates."""

    names: tuple[str, ...]
    values: np.ndarray
    """Replicates by names."""
    errors: list[str]
    """Empty where all went well."""


def _error_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]


def _outputs(names: tuple[str, ...], values: np.ndarray) -> Outputs:
    errors = [""] * len(values)
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        errors[row] = (
            f"NaN in {', '.join(name for name, value in zip(names, values[row], strict=True) if np.isnan(value))}"
        )
    return Outputs(names, values, errors)


@partial(tuned_jit, static_argnames=("program", "schedule"))
def _apply(
    program: Program, floats: list[Array], data: PyTree, keys: PRNGKeyArray, start: Array, count: Array, schedule: str
) -> Array:
    def one(position: Array) -> Array:
        return jnp.stack(
            list(program(*item_at((keys, data), start + jnp.minimum(position, count - 1)), floats).values())
        )

    return over_first(one, count, len(keys), schedule)


class CompiledCall(NamedTuple):
    program: Program
    floats: list[float]
    names: tuple[str, ...]

    def __call__(self, data: PyTree, keys: PRNGKeyArray, rows: range) -> Iterator[Outputs]:
        try:
            values = np.asarray(_apply(self.program, self.floats, data, keys, rows.start, len(rows), resolve("auto")))
        except Exception as error:
            if not self.program.calls_back:  # nothing else can fail in one replicate alone
                raise
            if len(rows) == 1:
                yield Outputs((), np.empty((1, 0)), [_error_text(RuntimeError(str(error).strip().splitlines()[-1]))])
            for row in batches(rows, 1) if len(rows) > 1 else ():
                yield from self(data, keys, row)
        else:
            yield _outputs(self.names, values[: len(rows)])


class PlainCall(NamedTuple):
    function: Callable[..., object]
    names: Collection[str]
    values: Scenario
    what: str
    taken: Collection[str]

    def __call__(self, data: PyTree, keys: PRNGKeyArray, rows: range) -> Iterator[Outputs]:
        data = jax.device_get(data)
        for row in rows:
            # A copy, since a method may sort its data in place.
            given = {"data": jax.tree.map(lambda leaf: leaf.copy(), item_at(data, row)), **self.values}
            given |= {"key": keys[row]} if "key" in self.names else {}
            try:
                with _ONE_AT_A_TIME:
                    result = call_with(self.function, self.names, **given)
            except Exception as error:
                yield Outputs((), np.empty((1, 0)), [_error_text(error)])
                continue
            try:
                outputs = outputs_of(result, self.taken)
            except ShapeError as error:
                raise ValueError(f"{self.what}{place_of(self.function)} {error}") from None
            yield _outputs(tuple(outputs), np.array([list(outputs.values())], float))


Call = CompiledCall | PlainCall


def run_calls(
    stream: Stream, calls: list[Call], data_bytes: int, batch_size: int | None, replicates: range
) -> list[Chunk]:
    """For each call, its outputs' `names` and `values`, and the rows that `failed` with their `errors`."""
    schedule = resolve("auto")
    most_bytes, most = _CPU_BATCH if schedule == "stream" else _GPU_BATCH
    capacity = batch_size or min(max(most_bytes // power_of_two(data_bytes), 1), most)
    found: list[list[Outputs]] = [[] for _ in calls]
    for some in batches(replicates, capacity):
        data, keys = draw_batch(stream, some, capacity, schedule)
        for call, parts in zip(calls, found, strict=True):
            parts += call(data, keys, range(len(some)))
    return [_joined(parts) for parts in found]


def _joined(parts: list[Outputs]) -> Chunk:
    """Plain Python may name other outputs in each replicate."""
    names = list(dict.fromkeys(name for part in parts for name in part.names))
    errors = [error for part in parts for error in part.errors]
    values = np.full((len(errors), len(names)), np.nan)
    start = 0
    for part in parts:
        values[start : (start := start + len(part.values)), [names.index(name) for name in part.names]] = part.values
    failed = [row for row, error in enumerate(errors) if error]
    texts = np.array([errors[row] for row in failed], str)
    return {"names": np.array(names, str), "values": values, "failed": np.array(failed, int), "errors": texts}
