"""The least dependence that changes a conclusion, in each direction from independent drop-out."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.families import make_copula
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.inference.arms import Effects

# A function that estimates an effect for each copula of the first group with each of the second.
Compare = Callable[[Sequence[Copula], Sequence[Copula]], Effects]

# Each direction gives the signs of the two groups' taus. Drop-out is dependent first in one group only, then in both
# in the same way, and last in opposite ways.
DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1))
LARGEST_TAU = 0.9  # the search ends here, where those who drop out have 19 times the hazard under Clayton's copula
# The sizes of tau that are scanned. With their negatives there are 31, and one pass over the subjects serves them all.
_SIZES = np.linspace(0, LARGEST_TAU, 16)
_TOLERANCE = 1e-5  # in tau: a cross-ratio, which is 19 at the largest tau, is then right to three digits
_END_TOLERANCE = 0.002  # in tau, for the end of a search that is cut short


def copulas_of(family: str, taus: Float[np.ndarray, " taus"]) -> list[Copula]:
    """Make a copula for each tau. Frank's and Joe's thetas take a search, which is made for all taus at once."""
    together = make_copula(family, taus)
    parameters, kind = jax.tree.flatten(together)
    columns = (np.broadcast_to(parameter, taus.shape).tolist() for parameter in parameters)
    return [jax.tree.unflatten(kind, row) for row in zip(*columns, strict=True)]


def signs_of(family: str) -> list[int]:
    """List the signs that a family's tau can have, in ascending order."""

    def allows(tau: float) -> bool:
        try:
            make_copula(family, tau)
        except ValueError:
            return False
        return True

    return [sign for sign in (-1, 0, 1) if allows(sign * LARGEST_TAU)]


def find_thresholds(compare: Compare, family: str, alpha: float, null: float = 0.0) -> pd.DataFrame:
    """Find, in each direction that the family has, the least size of tau at which the conclusion changes.

    The conclusion is that the effect is significantly above `null`, that it is below, or neither. The search in a
    direction ends where the test gives no number.
    """
    signs = signs_of(family)
    taus = np.unique(np.outer(signs, _SIZES) + 0.0)
    origin = int(np.searchsorted(taus, 0))
    copulas = copulas_of(family, taus)

    def z_scores(firsts: Sequence[Copula], seconds: Sequence[Copula]) -> np.ndarray:
        estimate, error = compare(firsts, seconds)
        return (estimate - null) / error

    scanned = z_scores(copulas, copulas)
    critical = normal_critical_value(alpha)
    start = scanned[origin, origin]

    def room(z: np.ndarray) -> np.ndarray:
        """Return how far z can move before the conclusion at tau = 0 changes, which is NaN where z is."""
        if abs(start) >= critical:
            return np.sign(start) * z - critical
        return critical - np.abs(z)

    def room_at(direction: tuple[int, int], size: float) -> float:
        first, second = copulas_of(family, size * np.array(direction))
        return room(z_scores([first], [second])).item()

    rows = []
    for direction in DIRECTIONS:
        if set(direction) <= set(signs):
            along = origin + np.outer(direction, np.arange(len(_SIZES)))
            tau, searched_to = _search(partial(room_at, direction), room(scanned[along[0], along[1]]))
            # In the other families, the cross-ratio changes with time.
            rows.append((*direction, tau, (1 + tau) / (1 - tau) if family == "clayton" else math.nan, searched_to))
    table = pd.DataFrame(rows, columns=["direction1", "direction2", "tau", "cross_ratio", "searched_to"], dtype=float)
    return table.astype({"direction1": int, "direction2": int})


def _search(room_at: Callable[[float], float], scanned: Float[np.ndarray, " sizes"]) -> tuple[float, float]:
    """Return the threshold in one direction, and the largest size that has a test. Either is NaN if there is none."""
    n_tested = int(np.cumprod(~np.isnan(scanned)).sum())
    if not n_tested:
        return math.nan, math.nan
    known = dict(zip(_SIZES[:n_tested].tolist(), scanned[:n_tested].tolist(), strict=True))
    if n_tested < len(_SIZES):
        # The numbers end somewhere within the next step, and bisection finds where.
        last, beyond = _SIZES[n_tested - 1 : n_tested + 1].tolist()
        while beyond - last > _END_TOLERANCE:
            middle = (last + beyond) / 2
            if math.isnan(value := room_at(middle)):
                beyond = middle
            else:
                last, known[middle] = middle, value
    return first_crossing(room_at, known), max(known)


def first_crossing(room_at: Callable[[float], float], known: dict[float, float]) -> float:
    """Find the least size at which a smooth function falls below 0, or NaN if it never does.

    `known` holds the function's values at some ascending sizes, and `room_at` evaluates it between them.
    """
    from scipy.optimize import brentq, minimize_scalar  # only here: the import takes longer than a small test

    @cache
    def room(size: float) -> float:
        if size in known:
            return known[size]
        return room_at(size)

    sizes, values = list(known), np.array(list(known.values()))
    for step, value in enumerate(values):
        before = max(step - 1, 0)
        after = min(step + 1, len(sizes) - 1)
        if value < 0:
            return brentq(room, sizes[before], sizes[step], xtol=_TOLERANCE)
        # A dip between two sizes could cross 0 and return. It cannot be deeper than the function changes in a step.
        around = values[before : after + 1]
        if value == around.min() and value < np.ptp(around):
            dip = minimize_scalar(room, bounds=(sizes[before], sizes[after]), options={"xatol": 10 * _TOLERANCE})
            if dip.fun < 0:
                return brentq(room, sizes[before], dip.x, xtol=_TOLERANCE)
    return math.nan
