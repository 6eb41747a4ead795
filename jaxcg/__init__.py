"""Survival analysis under dependent censoring.

The public names are listed in __init__.pyi. They load on first use, so importing jaxcg imports nothing heavy.
"""

import lazy_loader as _lazy

from jaxcg import _moved
from jaxcg.runtime import forks as _forks  # noqa: F401  (it must be there to see a fork)

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
_moved.install()
