"""Running a config's study into a folder, so that it can be interrupted and resumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from jaxcg.runtime.devices import placed
from jaxcg.runtime.output import FilePath, atomic_file, csv_text, save_figure, write_atomic
from jaxcg.runtime.wording import listing, warn
from jaxcg.studies.engine.chunks import Chunk, Job
from jaxcg.studies.engine.cluster import Client
from jaxcg.studies.engine.executors import executing
from jaxcg.studies.engine.folder import Folder, Record, gaps, open_folder
from jaxcg.studies.engine.keys import Scenario, digest
from jaxcg.studies.kinds.config import load_config, parse_config
from jaxcg.studies.kinds.study import Study

MAX_FIGURES = 100  # a large grid could ask for thousands, which are slow to draw and which nobody would look through


def run_study(
    config: FilePath | Mapping[str, Any],
    out: FilePath,
    *,
    workers: int | None = None,
    batch_size: int | None = None,
    client: Client = None,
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
        scenarios since: only those are run. If a release has changed one of the folder's tests, its stored results are
        returned as they are, and nothing is added.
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
    scenarios = study.scenarios()
    fresh = {"config": study.model_dump(mode="json", exclude_none=True), "seed": study.seed}
    update = partial(_extended, study, fresh, out)
    with executing(workers, batch_size, client, progress) as execution, open_folder(out, fresh, update) as folder:
        if folder.record.pop("earlier_methods") and (begun := _begun(scenarios, folder)):
            return _earlier_results(study, begun, folder)
        jobs = [
            Job(partial(study.run_chunk, scenario, batch_size), replicates, study.chunk_size(scenario), _name(scenario))
            for scenario in scenarios
            for replicates in gaps(folder.stored(_name(scenario), study.n_simulations), study.n_simulations)
        ]
        # A tree grows node by node, which a GPU cannot speed up however many replicates there are.
        with placed() if study.kind == "tree" else nullcontext():
            for name, replicates, chunk, _ in folder.run(jobs, execution):
                folder.save(name, replicates, chunk)
        results = _results(study, scenarios, folder)
        _write_tables(study, scenarios, results, folder)
        cautions = study.cautions(results) + _write_figures(study, results, folder)
        folder.save_record()
    for caution in cautions:
        warn(caution)
    return results


def _extended(study: Study, fresh: Record, out: FilePath, record: Record) -> Record:
    """Return what a stored record gains from this config, and refuse the record of another study."""
    try:
        stored = parse_config(record["config"])
    except ValueError as error:
        # `open_folder` reports a TypeError as damage to the record, which is what a bad stored config is.
        raise TypeError(error) from None
    changed = study.conflicts(stored)
    if changed:
        raise ValueError(
            f"{out} holds another study, whose config differs in {', '.join(changed)}. "
            "A study can only gain replicates and scenarios. Choose another folder."
        )
    earlier = stored.revised_tests() if record["format"] < 4 else []
    if earlier and (study.n_simulations, len(study.scenarios())) != (stored.n_simulations, len(stored.scenarios())):
        raise ValueError(f"{_why_closed(study, out)}, so the study cannot be extended there. Choose another folder.")
    return fresh | {"figures": list(map(str, record.get("figures", ()))), "earlier_methods": earlier}


def _why_closed(study: Study, out: FilePath) -> str:
    return f"{out} holds an earlier release's results for {listing(study.revised_tests())}, whose method has changed"


def _begun(scenarios: list[Scenario], folder: Folder) -> list[Scenario]:
    return [scenario for scenario in scenarios if folder.stored(_name(scenario))]


def _earlier_results(study: Study, scenarios: list[Scenario], folder: Folder) -> pd.DataFrame:
    """Return the results of an earlier release's methods, as far as they got. The folder's record stays as it is."""
    results = _results(study, scenarios, folder)
    if not (folder.path / "results.csv").exists():  # A table that is there could never be made again.
        _write_tables(study, scenarios, results, folder)
    done = sum(len(replicates) for scenario in scenarios for replicates in folder.stored(_name(scenario)))
    planned = study.n_simulations * len(study.scenarios())
    warn(
        f"{_why_closed(study, folder.path)}. These are its stored results, from {done:,} of the {planned:,} planned "
        "replicates, and none were added. Choose another folder to run today's methods."
    )
    return results


def _name(scenario: Scenario) -> str:
    """Return the name of the series in which the folder keeps a scenario's chunks."""
    stem = digest(scenario).hex()[:20]
    return f"{stem[:2]}/{stem}"


def _chunks(folder: Folder, scenario: Scenario) -> Iterator[tuple[int, Chunk]]:
    """Yield each chunk of a scenario with the number of its first replicate.

    The chunks are read one at a time, so that memory does not grow with the replicates.
    """
    return (
        (replicates.start, folder.load(_name(scenario), replicates)) for replicates in folder.stored(_name(scenario))
    )


def _unused(scenarios: list[Scenario]) -> list[str]:
    """The parameters that no scenario has a value for. The tables leave them out."""
    return [name for name in scenarios[0] if all(scenario[name] is None for scenario in scenarios)]


def _results(study: Study, scenarios: list[Scenario], folder: Folder) -> pd.DataFrame:
    """Summarise the stored chunks of these scenarios."""
    return pd.DataFrame(
        {**scenario, **row}
        for scenario in scenarios
        for row in study.summarise(scenario, (chunk for _, chunk in _chunks(folder, scenario)))
    ).drop(columns=_unused(scenarios))


def _write_tables(study: Study, scenarios: list[Scenario], results: pd.DataFrame, folder: Folder) -> None:
    """Write results.csv and, if the study keeps it, replicates.csv."""
    unused = _unused(scenarios)
    tables = (
        _replicate_csv(study, scenario, *chunk, unused) for scenario in scenarios for chunk in _chunks(folder, scenario)
    )
    first = next(tables)
    if first:
        with atomic_file(folder.path / "replicates.csv") as file:
            file.write(first.encode())
            for table in tables:
                _header, _, rows = table.partition("\n")
                file.write(rows.encode())
    write_atomic(folder.path / "results.csv", csv_text(results))


def _replicate_csv(study: Study, scenario: Scenario, start: int, chunk: Chunk, unused: list[str]) -> str:
    """Return a chunk's rows of replicates.csv under a header, or no text if the study keeps no such table."""
    table = study.replicate_table(scenario, start, chunk)
    if table is None:
        return ""
    parameters = pd.DataFrame(dict(scenario), index=table.index).drop(columns=unused)
    return csv_text(parameters.join(table))


def _write_figures(study: Study, results: pd.DataFrame, folder: Folder) -> list[str]:
    """Draw the study's figures into the folder, and return a caution if some were left out."""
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
    if next(figures, None):
        return [f"only the first {MAX_FIGURES} figures were drawn; results.csv is complete"]
    return []
