"""Keeping a second run out of a study's folder."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system releases it however its process dies, unless it is only a marker file."""
    # Without flock, filelock falls back, raises or reports a held lock, depending on its version and the errno.
    path = folder / ".lock"
    native = _has_locks(folder)
    lock_type = FileLock if native else SoftFileLock
    lock = lock_type(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        if native:
            raise ValueError(f"another run is writing to {folder}. Wait for it, or choose another folder.") from None
        raise ValueError(
            f"{folder} is marked as in use. Its file system has no flock, so a run that was killed cannot be told "
            f"from one that is still writing on another node. If no run is, delete {path} and start again: finished "
            "work is kept."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Find out whether the folder's file system has locks, by trying one on a temporary file."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
