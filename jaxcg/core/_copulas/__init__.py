"""The copula families, one a file."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcg.core._copulas._base import Copula
from jaxcg.core._copulas._clayton import Clayton
from jaxcg.core._copulas._frank import Frank
from jaxcg.core._copulas._gumbel import Gumbel
from jaxcg.core._copulas._independence import Independence

__all__ = ["FAMILIES", "Clayton", "Copula", "Frank", "Gumbel", "Independence", "make_copula", "stack_copulas"]

FAMILIES: dict[str, type[Copula]] = {
    "clayton": Clayton,
    "frank": Frank,
    "gumbel": Gumbel,
    "independence": Independence,
}


def make_copula(family: str, tau: Any = None, theta: Any = None) -> Copula:
    """A copula from its family's name."""
    if not isinstance(family, str) or family.lower() not in FAMILIES:
        raise ValueError(f"the copula family must be one of {', '.join(FAMILIES)}; got {family!r}")
    if FAMILIES[family.lower()] is not Independence:
        return FAMILIES[family.lower()](tau=tau, theta=theta)
    for name, value in (("tau", tau), ("theta", theta)):
        if value is not None and np.any(value != 0):
            raise ValueError(f"{name} must be 0 for the independence copula, got {value!r}")
    return Independence()


def stack_copulas(copulas: Sequence[Copula]) -> Copula:
    """Concrete copulas of one family as one pytree with a leading axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves, np.float64), *copulas)
