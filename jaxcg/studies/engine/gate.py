"""What a Dask worker runs for each task: it checks itself, and only then unpickles the work.

A caller of any release finds this function by its name, so its place and its arguments stay.
"""

import os
import pickle
import socket
import sys

from jaxcg.runtime import fingerprint

REMEDY = "Install the same jaxcg everywhere, and restart the workers"


def admit(work: bytes, wanted: str, python: str) -> object:
    """Call the pickled `work`, if this worker has the jaxcg whose fingerprint is `wanted`."""
    from distributed import get_worker

    worker = f"the Dask worker {get_worker().address} on {socket.gethostname()} ({sys.executable})"
    found = fingerprint.IMPORTED.fingerprint
    if found != wanted:
        raise ValueError(f"{worker} has other internals: jaxcg {found}, where the caller has {wanted}. {REMEDY}")
    # cloudpickle sends a script's functions as bytecode, which would crash another Python.
    if python != "{}.{}".format(*sys.version_info) and b"cloudpickle" in work:
        raise ValueError(
            f"{worker} has Python {sys.version.split()[0]}, and cannot run a function of yours from Python {python}. "
            "Use the same Python everywhere"
        )
    # JAX would reserve 75% of the GPU's memory, and a second worker on it would fail.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from jaxcg.runtime.users.shipping import OtherProgramError

    try:
        function = pickle.loads(work)
    except OtherProgramError as error:
        raise ValueError(f"{worker} {error}") from None
    except Exception as error:
        raise ValueError(
            f"{worker} cannot load its task ({type(error).__name__}: {error}). "
            "Every module that your functions come from or use must be installed on the workers"
        ) from None
    return function()
