"""Telling two commits of one version apart."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

from jaxcg._version import __version__


def fingerprint() -> str:
    """The version, and a hash of the source that is the same wherever and however it is installed."""
    source = repr(sorted(_modules(files("jaxcg"), "")))
    return f"{__version__} (source {hashlib.sha256(source.encode()).hexdigest()[:12]})"


def _modules(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        # An editor's backups cannot be imported, and do not count.
        if entry.name.endswith(".py") and entry.name[:-3].isidentifier():
            yield prefix + entry.name, entry.read_bytes().replace(b"\r\n", b"\n")
        elif entry.name.isidentifier() and entry.is_dir():
            yield from _modules(entry, f"{prefix}{entry.name}/")
