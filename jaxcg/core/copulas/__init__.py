"""The copula families, one a file."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import jax
import numpy as np

from jaxcg.core.copulas._base import Copula as Copula
from jaxcg.core.copulas._base import Risk as Risk
from jaxcg.core.copulas._base import noise_of as noise_of
from jaxcg.core.copulas.independence import Independence as Independence
from jaxcg.registry import FAMILIES


def make_copula(family: str, tau: Any = None, theta: Any = None) -> Copula:
    """A copula from its family's name."""
    if not isinstance(family, str) or family.lower() not in FAMILIES:
        raise ValueError(f"the copula family must be one of {', '.join(FAMILIES)}; got {family!r}")
    kind = getattr(import_module(f"{__name__}.{family.lower()}"), family.capitalize())
    if kind is not Independence:
        return kind(tau=tau, theta=theta)
    for name, value in (("tau", tau), ("theta", theta)):
        if value is not None and np.any(value != 0):
            raise ValueError(f"{name} must be 0 for the independence copula, got {value!r}")
    return Independence()


def stack_copulas(copulas: Sequence[Copula]) -> Copula:
    """Concrete copulas of one family as one pytree with a leading axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves, np.float64), *copulas)
