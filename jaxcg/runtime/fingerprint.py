"""Telling two commits of one version apart. This is imported with jaxcg, before any file can change under it."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import NamedTuple

from jaxcg._version import __version__


class SourceCode(NamedTuple):
    """The state of jaxcg's own source files."""

    fingerprint: str
    """The version, and a hash of the source that is the same wherever and however it is installed."""
    written: list[int]
    """The time at which each file was last written, which also shows an edit that was undone."""


def read_source() -> SourceCode:
    """Read all of jaxcg's source files as they are now."""
    digest = hashlib.sha256()
    written = []
    for name, file in sorted(_modules(files("jaxcg"), ""), key=lambda module: module[0]):
        digest.update(name.encode() + b"\0" + file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
        written.append(file.stat().st_mtime_ns if isinstance(file, Path) else 0)
    return SourceCode(f"{__version__} (source {digest.hexdigest()[:12]})", written)


def _modules(folder: Traversable, prefix: str) -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        # An editor's backups cannot be imported, and do not count.
        if entry.name.endswith(".py") and entry.name[:-3].isidentifier():
            yield prefix + entry.name, entry
        elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _modules(entry, f"{prefix}{entry.name}/")


IMPORTED = read_source()
