"""What a Dask worker runs first for each task: it checks itself, and only then unpickles the work.

This file travels as text and imports nothing of jaxcg at its top, so it runs under any Python, with any jaxcg or none.
"""

import pickle
import socket
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def admit(work: bytes, fingerprint: str, python: tuple[int, int]) -> Any:
    """Call the pickled `work`, if this worker has the jaxcg that `fingerprint` describes."""
    address = import_module("distributed").get_worker().address
    worker = f"the Dask worker {address} on {socket.gethostname()} ({sys.executable})"
    remedy = "Install the same jaxcg everywhere, and restart the workers"
    # A mere folder named jaxcg is found too, with no origin.
    if getattr(find_spec("jaxcg"), "origin", None) is None:
        raise ValueError(f"{worker} has no jaxcg. {remedy}")
    try:
        own = getattr(import_module("jaxcg.studies.engine.executors"), "FINGERPRINT", "of another release")
    except Exception as error:
        raise ValueError(f"{worker} cannot import its jaxcg ({type(error).__name__}: {error}). {remedy}") from None
    if own != fingerprint:
        raise ValueError(f"{worker} has other internals: jaxcg {own}, where the caller has {fingerprint}. {remedy}")
    # cloudpickle sends a script's functions as bytecode, which would crash another Python.
    if python != sys.version_info[:2] and b"cloudpickle" in work:
        raise ValueError(
            f"{worker} has Python {sys.version.split()[0]}, and cannot run a design function from Python "
            f"{python[0]}.{python[1]}. Use the same Python everywhere"
        )
    try:
        function = pickle.loads(work)
    except Exception as error:
        raise ValueError(
            f"{worker} cannot load its task ({type(error).__name__}: {error}). "
            "Every module that a design function comes from or uses must be installed on the workers"
        ) from None
    return function()
