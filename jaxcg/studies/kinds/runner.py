"""Running a study of any kind into a folder, so that it can be interrupted and resumed."""

from __future__ import annotations

import platform
import time
import warnings
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from jaxcg._version import __version__
from jaxcg.runtime.output import FilePath, atomic_file, csv_text, save_figure, write_atomic
from jaxcg.runtime.progress import progress_bar
from jaxcg.studies.engine.chunks import Chunk
from jaxcg.studies.engine.executors import check_execution, connected, execute
from jaxcg.studies.engine.keys import Scenario
from jaxcg.studies.kinds.config import load_config
from jaxcg.studies.kinds.extension import join_chunks
from jaxcg.studies.kinds.folder import Folder, open_folder
from jaxcg.studies.kinds.study import Study

MAX_FIGURES = 100

Piece = tuple[Scenario, int, int]


def run_study(
    config: FilePath | Mapping[str, Any],
    out: FilePath,
    *,
    workers: int | None = None,
    batch_size: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a grid of simulations into a folder, or resume or extend the one that is there.

    The folder gets ``results.csv``, ``figures/``, the record ``study.json`` and, if the config asks for it,
    ``replicates.csv``. The results depend on the config alone.

    Parameters
    ----------
    config : path or mapping
        A TOML file, or a mapping with the same keys.
    out : path
        A new or empty folder, or the folder of an earlier run of this config. The config may have gained replicates or
        scenarios since: only those are run.
    workers, batch_size, client, progress
        As for :func:`power_curve`.

    Returns
    -------
    DataFrame
        The content of ``results.csv``.

    Examples
    --------
    >>> import tempfile, jaxcg
    >>> grid = {"n1": [20, 30], "tau": 0.5, "censoring": 0.25, "effects": 1.0}
    >>> config = {"seed": 1, "n_simulations": 100, "tests": ["logrank"], "grid": grid}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jaxcg.run_study(config, folder)["n2"].tolist()
    [20, 30]
    """
    study = load_config(config)
    check_execution(workers, batch_size, client)
    scenarios = study.scenarios()
    with connected(client) as client, open_folder(out, study) as folder:
        _run_missing(study, scenarios, folder, workers, batch_size, client, progress)
        results = _write_tables(study, scenarios, folder)
        cautions = study.cautions(results) + _write_figures(study, results, folder)
        folder.save_record()
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return results


def _pieces(study: Study, scenarios: list[Scenario]) -> Iterator[Piece]:
    for scenario in scenarios:
        size = study.chunk_size(scenario)
        for start in range(0, study.n_simulations, size):
            yield scenario, start, min(start + size, study.n_simulations)


def _run_piece(study: Study, batch_size: int | None, piece: Piece) -> Chunk:
    return study.run_chunk(*piece, batch_size)


def _run_missing(
    study: Study,
    scenarios: list[Scenario],
    folder: Folder,
    workers: int | None,
    batch_size: int | None,
    client: Any,
    progress: bool,
) -> None:
    def work(piece: Piece) -> float:
        # Full chunks cost about the same in every scenario, which makes them the unit of the time left.
        scenario, start, stop = piece
        return (stop - start) / study.chunk_size(scenario)

    def missing() -> Iterator[Piece]:
        for (scenario, start, stop), count in zip(_pieces(study, scenarios), found, strict=True):
            if (first := start + int(count)) < stop:
                yield scenario, first, stop

    # How many of each chunk's replicates are stored.
    found = np.fromiter((folder.finished_until(*piece) - piece[1] for piece in _pieces(study, scenarios)), np.int32)
    if not (total := sum(map(work, missing()))):
        return
    versions = {"jaxcg": __version__, "python": platform.python_version()}
    run: dict[str, Any] = {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions | {name: version(name) for name in ("jax", "jaxlib", "numpy")},
        "devices": [],
        "chunks_found": int(np.count_nonzero(found)),
        "replicates_found": int(found.sum()),
        "seconds": None,
    }
    folder.record["runs"].append(run)
    started = time.monotonic()
    with progress_bar(total, "Simulating", progress, log=True) as advance:
        for done in execute(partial(_run_piece, study, batch_size), missing(), workers, client):
            if done.device not in run["devices"]:
                run["devices"].append(done.device)
                folder.save_record()
            _store(study, folder, done.task, done.result)
            advance(work(done.task))
    run["seconds"] = round(time.monotonic() - started, 1)
    folder.save_record()


def _store(study: Study, folder: Folder, piece: Piece, chunk: Chunk) -> None:
    """Save whole chunks only, as a fresh run cuts them: sums of floats depend on the cuts."""
    scenario, first, stop = piece
    if (start := first - first % study.chunk_size(scenario)) < first:
        chunk = join_chunks(folder.load_chunk(scenario, start, first), chunk)
    folder.save_chunk(scenario, start, stop, chunk)


def _unused(scenarios: list[Scenario]) -> list[str]:
    """The parameters that no scenario has a value for. The tables leave them out."""
    return [name for name in scenarios[0] if all(scenario[name] is None for scenario in scenarios)]


def _write_tables(study: Study, scenarios: list[Scenario], folder: Folder) -> pd.DataFrame:
    unused = _unused(scenarios)
    # Chunks are read one at a time, so that memory does not grow with the number of replicates.
    tables = (_replicate_csv(study, piece, folder, unused) for piece in _pieces(study, scenarios))
    if first := next(tables):
        with atomic_file(folder.path / "replicates.csv") as file:
            for text in chain([first], (table.partition("\n")[2] for table in tables)):
                file.write(text.encode())
    results = pd.DataFrame(
        {**scenario, **row}
        for scenario in scenarios
        for row in study.summarise(scenario, (folder.load_chunk(*piece) for piece in _pieces(study, [scenario])))
    ).drop(columns=unused)
    write_atomic(folder.path / "results.csv", csv_text(results))
    return results


def _replicate_csv(study: Study, piece: Piece, folder: Folder, unused: list[str]) -> str:
    scenario, start, _ = piece
    table = study.replicate_table(scenario, start, folder.load_chunk(*piece))
    return (
        ""
        if table is None
        else csv_text(pd.DataFrame(dict(scenario), index=table.index).drop(columns=unused).join(table))
    )


def _write_figures(study: Study, results: pd.DataFrame, folder: Folder) -> list[str]:
    (folder.path / "figures").mkdir(exist_ok=True)
    figures = iter(study.figures(results))
    drawn = []
    for name, figure in islice(figures, MAX_FIGURES):
        drawn.append(f"{name}.png")
        save_figure(figure, folder.path / "figures" / drawn[-1])
    # A larger grid may name its figures otherwise, and the earlier ones would pass for current.
    for path in (folder.path / "figures").iterdir():
        if path.name in folder.record.get("figures", ()) and path.name not in drawn:
            path.unlink()
    folder.record["figures"] = drawn
    return [f"only the first {MAX_FIGURES} figures were drawn; results.csv is complete"] if next(figures, None) else []
