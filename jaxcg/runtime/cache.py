"""The command's folder of compiled kernels. The library never opens it."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from jaxcg.runtime import fingerprint
from jaxcg.runtime.output import write_atomic

MAX_BYTES = 256 * 2**20

folder: Path | None = None


def open_folder(wanted: bool = True) -> None:
    """Use the folder that JAXCG_CACHE names, or else the user's own. "off" is none."""
    global folder
    from platformdirs import user_cache_dir

    named = os.environ.get("JAXCG_CACHE")
    folder = None
    if wanted and (named or "").lower() not in ("off", "0", "false", "no"):
        with suppress(OSError, RuntimeError):
            # Where owners cannot be checked, as on Windows, the user's own folder is the only one known to be private.
            path = Path(named if named and hasattr(os, "getuid") else user_cache_dir("jaxcg")).expanduser()
            path.mkdir(0o700, parents=True, exist_ok=True)
            if _is_private(path.stat()):
                folder = path


def _is_private(about: os.stat_result) -> bool:
    """Loading a kernel runs its code, so nobody else may have been able to write it."""
    return not hasattr(os, "getuid") or (about.st_uid == os.getuid() and not about.st_mode & 0o022)


@cache
def _machine() -> str:
    """What else a kernel depends on. Nodes of a cluster share a home folder, but not always a CPU type."""
    cpu = platform.machine()
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        cpu += str([line for line in first if line.startswith(("model", "flags", "Features", "CPU part"))])
    except OSError:
        cpu += platform.node()
    return f"{cpu} {sys.version} {fingerprint.IMPORTED.fingerprint} {os.environ.get('XLA_FLAGS')}"


def _path(name: str) -> Path:
    assert folder is not None
    return folder / f"{hashlib.sha256(f'{_machine()} {name}'.encode()).hexdigest()[:40]}.kernel"


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def read(name: str) -> bytes | None:
    """What was stored under `name`, if it is there, whole and private."""
    path = _path(name)
    try:
        with path.open("rb") as file:
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    return stored[32:] if stored[:32] == _checksum(path, stored[32:]) else None


def write(name: str, data: bytes) -> None:
    """Store `data`, and remove the kernels that have gone unused longest until the rest fit."""
    if fingerprint.read_source() != fingerprint.IMPORTED:
        return  # modules load as they are needed, so this process may now run a mix of two sources
    path = _path(name)
    total = 0
    path.unlink(missing_ok=True)  # or the new file would inherit its mode
    write_atomic(path, _checksum(path, data) + data)
    path.chmod(0o600)
    for about, other in sorted(
        ((item.stat(), item) for item in path.parent.glob("*.kernel")), key=lambda x: -x[0].st_mtime
    ):
        if (total := total + about.st_size) > MAX_BYTES:
            other.unlink(missing_ok=True)
