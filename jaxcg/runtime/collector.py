"""Keeping Python's garbage collector from wasting a short script's time.

JAX, SciPy and scikit-learn make some hundred thousand objects that live until the process ends. The collector searches
them again and again while they are imported, and several more times at the exit. That is a quarter of a script that
fits one model.
"""

import atexit
import gc
import io
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """Pause the collector while one of jaxcg's modules is imported, and arrange for a quick exit."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count() == 0:
            # This pair moves all objects to the oldest generation, which spares them two searches on the way there.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
        # The handler that is registered last runs first, and so before those of the libraries that were just imported.
        atexit.unregister(_skip_last_collections)
        atexit.register(_skip_last_collections)


def _skip_last_collections() -> None:
    """Leave the memory to the operating system, unless a file still counts on the collector to be flushed."""
    base = io.IOBase.__mro__[1]  # All files derive from this class, which is much quicker to test for than io.IOBase.
    files = [item for item in gc.get_objects() if issubclass(type(item), base)]
    if not any(map(_may_need_flushing, files)):
        gc.freeze()


def _may_need_flushing(file: io.IOBase) -> bool:
    if isinstance(file, io.BytesIO | io.StringIO):
        return False
    try:
        # Python itself flushes the standard streams, whose numbers are 0 to 2.
        return not file.closed and file.writable() and file.fileno() > 2
    except Exception:  # Nothing is known of such a file.
        return True
