"""A simulation study of a user's own generator and methods."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from jaxcg.runtime.checks.values import Key, check_count, check_key
from jaxcg.runtime.output import FilePath
from jaxcg.runtime.programs import PyTree
from jaxcg.runtime.wording import warn
from jaxcg.studies.engine.chunks import MAX_SIMULATIONS, Chunk, Job, run_jobs
from jaxcg.studies.engine.cluster import Client
from jaxcg.studies.engine.executors import executing
from jaxcg.studies.engine.folder import gaps, open_folder
from jaxcg.studies.engine.keys import Scenario, digest
from jaxcg.studies.simulation.batches import Call, CompiledCall, PlainCall, run_calls
from jaxcg.studies.simulation.functions import Generate, Method
from jaxcg.studies.simulation.grid import Grid, floats_of, scenarios_of, signature_of, spelled
from jaxcg.studies.simulation.record import drawer_of, fresh_record, updated_record

MAX_ROWS = 200_000_000
_FIRST_CHUNK = 4  # replicates, until their cost is known


@dataclass
class _Cell:
    """One method with its own parameters, on one scenario's data."""

    name: str
    call: Call
    column: int
    """Of the method."""
    scenarios: list[int] = field(default_factory=list)
    """All that differ only in parameters that neither it nor the generator names."""
    missing: list[range] = field(default_factory=list)


def simulate(
    generate: Callable[..., PyTree],
    grid: Grid,
    methods: Mapping[str, Callable[..., PyTree]],
    *,
    key: Key,
    n_simulations: int = 1000,
    out: FilePath | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    client: Client = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run your own methods on your own simulated data, compiled, in float64 and on all cores.

    Each function gets `key`, `data` and the grid's parameters by name, if it names them. A data set depends on the key,
    the replicate and the parameters that `generate` names. All methods see the same data sets and get the same key, and
    no result depends on the other scenarios or methods, nor on `workers`, `batch_size` or `client`.

    Parameters
    ----------
    generate : function
        Draws one data set with JAX from its `key`: arrays, in any tuple, NamedTuple or dict.
    grid : mapping of lists, list of mappings, or DataFrame
        All combinations of the lists, or the given scenarios. A parameter with a float or a copula among its values is
        traced. Whole numbers, text and booleans are static: they can be shapes or conditions, and each compiles anew.
    methods : mapping from names to functions
        Each returns a dict or a NamedTuple of numbers. One that is not written in JAX goes through `untraced`.
    key : int or JAX key
        The source of randomness.
    n_simulations : int
        Replicates of each scenario.
    out : path, optional
        A folder that keeps finished work. The same call resumes it, and one with more replicates, scenarios or methods
        computes only those. A function that has changed since is refused.
    workers, batch_size, client, progress
        As for :func:`power_curve`.

    Returns
    -------
    DataFrame
        A row for each scenario, replicate and method: the parameters, ``replicate``, ``method``, the outputs as floats,
        and ``error``, which names an exception or a NaN and is otherwise missing. :func:`performance` sums it up.

    Examples
    --------
    >>> import jax, jaxcg
    >>> def generate(key, n, mean):
    ...     return mean + jax.random.normal(key, (n,))
    >>> methods = {"mean": lambda data: {"estimate": data.mean()}}
    >>> list(jaxcg.simulate(generate, {"n": [10, 40], "mean": [0.5]}, methods, key=0, n_simulations=100))
    ['n', 'mean', 'replicate', 'method', 'estimate', 'error']
    """
    key = check_key(key)
    n_simulations = check_count("n_simulations", n_simulations, 1, MAX_SIMULATIONS)
    scenarios = scenarios_of(grid)
    generator, analyses = _checked_functions(generate, methods, list(scenarios[0]))
    rows = _Rows(scenarios, n_simulations, list(methods))
    by_data = _cells(scenarios, generator, analyses)
    for method in analyses:
        method.check_key_is_used()

    with executing(workers, batch_size, client, progress) as execution, ExitStack() as stack:
        folder = None
        if out is not None:
            update = partial(updated_record, path=Path(out), key=key, generate=generator, methods=analyses)
            folder = stack.enter_context(open_folder(out, fresh_record(key, generator), update))
        for cell in (cell for cells in by_data for cell in cells):
            stored = folder.stored(cell.name) if folder else []
            cell.missing = gaps(stored, n_simulations)
            for replicates in stored if folder else ():
                rows.add(cell, replicates, folder.load(cell.name, replicates))  # type: ignore[union-attr]
        jobs = [
            job
            for cells in by_data
            for job in _jobs(generator, scenarios[cells[0].scenarios[0]], cells, key, execution.batch_size)
        ]
        for cells, replicates, chunks, _ in folder.run(jobs, execution) if folder else run_jobs(jobs, execution):
            for cell, chunk in zip(cells, chunks, strict=True):
                rows.add(cell, replicates, chunk)
                if folder:
                    folder.save(cell.name, replicates, chunk)
    rows.warn_of_failures()
    return rows.to_frame()


def _checked_functions(
    generate: Callable[..., PyTree], methods: Mapping[str, Callable[..., PyTree]], parameters: list[str]
) -> tuple[Generate, list[Method]]:
    if not isinstance(methods, Mapping) or not methods or not all(isinstance(name, str) and name for name in methods):
        raise ValueError(f'methods must map names to functions, as in {{"mine": function}}; got {methods!r:.80}')
    generator = Generate(generate, parameters)
    analyses = [Method(name, function, generator, parameters) for name, function in methods.items()]
    for name in parameters:
        if not any(name in function.names for function in (generator, *analyses)):
            raise ValueError(f"grid: nothing takes {name!r}. Name it in generate or in a method, or leave it out")
    return generator, analyses


def _cells(scenarios: list[Scenario], generator: Generate, methods: list[Method]) -> list[list[_Cell]]:
    """All that is to be computed, by the data that it needs. Every function is traced here, before any work."""
    by_data: dict[bytes, dict[str, _Cell]] = defaultdict(dict)
    for number, scenario in enumerate(scenarios):
        drawn_with = generator.values(scenario)
        generator.traced(of_data := signature_of(drawn_with))
        cells = by_data[digest(spelled(drawn_with))]
        for column, method in enumerate(methods):
            values = method.values(scenario)
            name = f"{drawer_of(method.name)}/{digest(spelled({**drawn_with, **values})).hex()[:20]}"
            if name not in cells:
                if method.is_traced:
                    traced = method.traced(signature_of(values), of_data)
                    call: Call = CompiledCall(traced.program, floats_of(values), tuple(traced.shapes))
                else:
                    call = PlainCall(method.function, method.names, values, method.what, method.taken)
                cells[name] = _Cell(name, call, column)
            cells[name].scenarios.append(number)
    return [list(cells.values()) for cells in by_data.values()]


def _jobs(
    generator: Generate, scenario: Scenario, cells: list[_Cell], key: Key, batch_size: int | None
) -> Iterator[Job]:
    """One for each run of replicates that the same cells lack."""
    stream = generator.stream(scenario, key)
    shapes = jax.tree.leaves(generator.traced(signature_of(generator.values(scenario))).shapes)
    data_bytes = sum(shape.size * shape.dtype.itemsize for shape in shapes)
    for start, stop in pairwise(
        sorted({end for cell in cells for gap in cell.missing for end in (gap.start, gap.stop)})
    ):
        if lacking := [cell for cell in cells if any(start in gap for gap in cell.missing)]:
            run = partial(run_calls, stream, [cell.call for cell in lacking], data_bytes, batch_size)
            yield Job(run, range(start, stop), _FIRST_CHUNK, lacking, (stream.draw, *(cell.column for cell in lacking)))


class _Rows:
    """The table, filled as chunks arrive."""

    def __init__(self, scenarios: list[Scenario], n_simulations: int, methods: list[str]) -> None:
        self.scenarios = scenarios
        self.methods = methods
        self.shape = len(scenarios), n_simulations, len(methods)
        if (count := len(scenarios) * n_simulations * len(methods)) > MAX_ROWS:
            raise ValueError(f"scenarios, n_simulations and methods make {count:,} rows; the most is {MAX_ROWS:,}")
        self.errors = np.full(self.shape, None, object)
        self.outputs: dict[str, np.ndarray] = defaultdict(lambda: np.full(self.shape, np.nan))
        self.first_seen: dict[str, tuple[int, ...]] = {}

    def add(self, cell: _Cell, replicates: range, chunk: Chunk) -> None:
        """A stored chunk may run on past the replicates that are wanted."""
        wanted = replicates[: max(self.shape[1] - replicates.start, 0)]
        for position, name in enumerate(chunk["names"].tolist() if wanted else ()):
            self.outputs[name][cell.scenarios, wanted.start : wanted.stop, cell.column] = chunk["values"][
                : len(wanted), position
            ]
            place = cell.column, cell.scenarios[0], wanted.start, position
            self.first_seen[name] = min(self.first_seen.get(name, place), place)
        for row, error in zip(chunk["failed"], chunk["errors"].tolist(), strict=True):
            if row < len(wanted):
                self.errors[cell.scenarios, wanted[row], cell.column] = error

    def warn_of_failures(self) -> None:
        for column, method in enumerate(self.methods):
            errors = self.errors[..., column]
            if len(failed := errors[errors.astype(bool)]):
                warn(
                    f"the method {method!r} failed in {len(failed):,} of its {errors.size:,} rows, first with "
                    f"{failed[0]}. They are kept, and the column 'error' gives each cause."
                )

    def to_frame(self) -> pd.DataFrame:
        n_scenarios, n_simulations, n_methods = self.shape
        parameters = {name: [scenario[name] for scenario in self.scenarios] for name in self.scenarios[0]}
        columns = {
            name: pd.Series(values, dtype=object if None in values else None).array.repeat(n_simulations * n_methods)
            for name, values in parameters.items()
        }
        columns["replicate"] = np.tile(np.arange(n_simulations).repeat(n_methods), n_scenarios)
        columns["method"] = pd.Series(self.methods).array.take(
            np.tile(np.arange(n_methods), n_scenarios * n_simulations)
        )
        columns |= {name: self.outputs[name].ravel() for name in sorted(self.outputs, key=self.first_seen.__getitem__)}
        return pd.DataFrame(columns | {"error": pd.Series(self.errors.ravel(), dtype=object)}, copy=False)
