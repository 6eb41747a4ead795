"""A study's folder: its lock, its record, and its finished chunks."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxcg.runtime.output import FilePath, json_text, write_atomic
from jaxcg.studies.engine.chunks import Chunk
from jaxcg.studies.engine.keys import Scenario, digest
from jaxcg.studies.engine.lock import locked
from jaxcg.studies.kinds.config import parse_config
from jaxcg.studies.kinds.extension import conflicts
from jaxcg.studies.kinds.study import Study

# Covers the layout and the random streams.
FORMAT = 1
_RECORD = "study.json"
# What write_atomic leaves behind when it is killed.
_UNFINISHED = f".*.{12 * '[0-9a-f]'}.tmp"


class Folder:
    """A folder that this run has locked. Every file in it appears whole or not at all."""

    def __init__(self, path: Path, record: dict[str, Any]) -> None:
        self.path = path
        self.record = record

    def save_record(self) -> None:
        write_atomic(self.path / _RECORD, json_text(self.record))

    def _chunk_path(self, scenario: Scenario, start: int, stop: int) -> Path:
        name = digest(scenario).hex()[:20]
        return self.path / "chunks" / name[:2] / f"{name}-{start}-{stop}.npz"

    def save_chunk(self, scenario: Scenario, start: int, stop: int, chunk: Chunk) -> None:
        path = self._chunk_path(scenario, start, stop)
        buffer = io.BytesIO()
        np.savez(buffer, **chunk)  # type: ignore[arg-type]
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(path, buffer.getvalue())

    def load_chunk(self, scenario: Scenario, start: int, stop: int) -> Chunk:
        with self._chunk_path(scenario, start, stop).open("rb") as file, np.load(file) as arrays:
            return dict(arrays)

    def has_chunk(self, scenario: Scenario, start: int, stop: int) -> bool:
        """Whether the chunk is there and passes its checksums. One that a copy has damaged is simply run again."""
        try:
            return bool(self.load_chunk(scenario, start, stop))
        except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return False

    def finished_until(self, scenario: Scenario, start: int, stop: int) -> int:
        """Where the stored part of a chunk ends. Before the study grew, its last chunk may have ended early."""
        ends = [stop, *(end for end in reversed(self.record.get("extended_from", [])) if start < end < stop)]
        return next((end for end in ends if self.has_chunk(scenario, start, end)), start)


@contextmanager
def open_folder(out: FilePath, study: Study) -> Iterator[Folder]:
    """Create, reopen or extend the folder of `study`, and hold its lock."""
    path = Path(out)
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file. A study needs a folder.")
    path.mkdir(parents=True, exist_ok=True)
    # Checked before the lock too, so that a refused folder is left as it was found.
    _read_record(path, study)
    with locked(path):
        folder = Folder(path, _read_record(path, study))
        for pattern in (_UNFINISHED, f"figures/{_UNFINISHED}", f"chunks/*/{_UNFINISHED}"):
            for leftover in path.glob(pattern):
                leftover.unlink()
        folder.save_record()
        # Saved with the first new work, so that an extension that fails at once binds the folder to nothing.
        if (before := folder.record["config"]["n_simulations"]) < study.n_simulations:
            folder.record.setdefault("extended_from", []).append(before)
        folder.record["config"] = _config(study)
        yield folder


def _config(study: Study) -> dict[str, Any]:
    return study.model_dump(mode="json", exclude_none=True)


def _read_record(path: Path, study: Study) -> dict[str, Any]:
    if not (path / _RECORD).exists():
        for entry in sorted(path.iterdir()):
            if entry.name != _RECORD and not entry.name.startswith("."):
                raise ValueError(f"{path} holds other files ({entry.name}) and no study. Choose a new or empty folder.")
        return {"format": FORMAT, "config": _config(study), "seed": study.seed, "dtype": "float64", "runs": []}
    try:
        record = json.loads((path / _RECORD).read_bytes())
        if record["format"] == FORMAT:
            stored = parse_config(record["config"])
            record["runs"] = list(record["runs"])
            for name, kind in (("extended_from", int), ("figures", str)):
                if name in record:
                    record[name] = list(map(kind, record[name]))
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path / _RECORD} is damaged, or is not a study's record: {error}") from None
    if record["format"] != FORMAT:
        raise ValueError(f"{path} is a study folder of format {record['format']!r}; this jaxcg reads format {FORMAT}.")
    if changed := conflicts(stored, study):
        raise ValueError(
            f"{path} holds another study, whose config differs in {', '.join(changed)}. "
            "A study can only gain replicates and scenarios. Choose another folder."
        )
    return record
