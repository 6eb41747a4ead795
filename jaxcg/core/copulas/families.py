"""Copulas by their family's name, and several as one pytree."""

from collections.abc import Sequence
from importlib import import_module

import jax
import numpy as np

from jaxcg.core.copulas.base import Copula, Parameter
from jaxcg.core.copulas.independence import Independence
from jaxcg.registry import FAMILIES


def make_copula(family: str, tau: Parameter = None, theta: Parameter = None) -> Copula:
    """A copula from its family's name."""
    if not isinstance(family, str) or family.lower() not in FAMILIES:
        raise ValueError(f"the copula family must be one of {', '.join(FAMILIES)}; got {family!r}")
    kind = getattr(import_module(f"{__package__}.{family.lower()}"), family.capitalize())
    if kind is not Independence:
        return kind(tau=tau, theta=theta)
    for name, value in (("tau", tau), ("theta", theta)):
        if value is not None and np.any(value != 0):
            raise ValueError(f"{name} must be 0 for the independence copula, got {value!r}")
    return Independence()


def stack_copulas(copulas: Sequence[Copula]) -> Copula:
    """Concrete copulas of one family as one pytree with a leading axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves, np.float64), *copulas)
