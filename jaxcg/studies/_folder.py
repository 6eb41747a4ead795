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
from filelock import FileLock, Timeout

from jaxcg.runtime.output import FilePath, json_text, write_atomic
from jaxcg.studies._keys import Scenario, digest
from jaxcg.studies._study import Chunk, Study
from jaxcg.studies.config import parse_config

# Covers the layout and the random streams.
FORMAT = 1
_RECORD, _LOCK = "study.json", ".lock"
# What write_atomic leaves behind when it is killed.
_UNFINISHED = f".*.{12 * '[0-9a-f]'}.tmp"


class Folder:
    """A folder that this run has locked. Every file in it appears whole or not at all."""

    def __init__(self, path: Path, record: dict[str, Any]) -> None:
        self.path, self.record = path, record

    def save_record(self) -> None:
        write_atomic(self.path / _RECORD, json_text(self.record))

    def _chunk_path(self, scenario: Scenario, start: int, stop: int) -> Path:
        name = digest(scenario).hex()[:20]
        return self.path / "chunks" / name[:2] / f"{name}-{start}-{stop}.npz"

    def save_chunk(self, scenario: Scenario, start: int, stop: int, chunk: Chunk) -> None:
        path, buffer = self._chunk_path(scenario, start, stop), io.BytesIO()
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


@contextmanager
def open_folder(out: FilePath, study: Study) -> Iterator[Folder]:
    """Create or reopen the folder of `study`, and hold its lock."""
    path = Path(out)
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file. A study needs a folder.")
    path.mkdir(parents=True, exist_ok=True)
    # Checked before the lock too, so that a refused folder is left as it was found.
    _read_record(path, study)
    # The system releases this lock when its process dies, however it dies.
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"another run is writing to {path}. Wait for it, or choose another folder.") from None
    try:
        folder = Folder(path, _read_record(path, study))
        for pattern in (_UNFINISHED, f"figures/{_UNFINISHED}", f"chunks/*/{_UNFINISHED}"):
            for leftover in path.glob(pattern):
                leftover.unlink()
        folder.save_record()
        yield folder
    finally:
        lock.release()


def _read_record(path: Path, study: Study) -> dict[str, Any]:
    config = study.model_dump(mode="json", exclude_none=True)
    if not (path / _RECORD).exists():
        for entry in sorted(path.iterdir()):
            if entry.name != _RECORD and not entry.name.startswith("."):
                raise ValueError(f"{path} holds other files ({entry.name}) and no study. Choose a new or empty folder.")
        return {"format": FORMAT, "config": config, "seed": study.seed, "dtype": "float64", "runs": []}
    try:
        record = json.loads((path / _RECORD).read_bytes())
        if record["format"] == FORMAT:
            stored = parse_config(record["config"]).model_dump(mode="json", exclude_none=True)
            record["runs"] = list(record["runs"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path / _RECORD} is damaged, or is not a study's record: {error}") from None
    if record["format"] != FORMAT:
        raise ValueError(f"{path} is a study folder of format {record['format']!r}; this jaxcg reads format {FORMAT}.")
    if changed := [key for key in {**config, **stored} if config.get(key) != stored.get(key)]:
        raise ValueError(
            f"{path} holds another study, whose config differs in {', '.join(changed)}. Choose another folder."
        )
    return record
