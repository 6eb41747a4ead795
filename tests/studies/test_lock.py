import errno
import subprocess
import sys

import pytest

from jaxcg.studies.engine.lock import locked

fcntl = pytest.importorskip("fcntl")

KILLED_ON_ANOTHER_NODE = """
import os, socket, sys, filelock
socket.gethostname = lambda: "another-node"
lock = filelock.SoftFileLock(sys.argv[1])
lock.acquire()
os._exit(0)
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_without_flock_a_marker_locks_and_the_message_leads_past_a_stale_one(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(getattr(errno, code), code)

    monkeypatch.setattr(fcntl, "flock", flock)
    subprocess.run([sys.executable, "-c", KILLED_ON_ANOTHER_NODE, tmp_path / ".lock"], check=True)
    with pytest.raises(ValueError, match="no flock") as refusal, locked(tmp_path):
        pass
    assert f"delete {tmp_path / '.lock'} " in str(refusal.value)
    (tmp_path / ".lock").unlink()
    with locked(tmp_path), pytest.raises(ValueError, match="in use"), locked(tmp_path):
        pass
    assert not list(tmp_path.iterdir())
