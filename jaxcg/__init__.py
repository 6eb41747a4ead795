"""Survival analysis under dependent censoring.

The public names are listed in `__init__.pyi`. They load on first use, so importing jaxcg imports nothing heavy.
"""

import lazy_loader as _lazy

from jaxcg import _moved
from jaxcg import forks as _forks  # noqa: F401  (it must be there to see a fork)
from jaxcg.runtime import fingerprint as _fingerprint  # noqa: F401  (and this, to see the source as it was imported)

_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
_moved.install()


def __getattr__(name: str) -> object:
    value = _load(name)
    globals()[name] = value  # Python then finds it without coming here.
    return value
