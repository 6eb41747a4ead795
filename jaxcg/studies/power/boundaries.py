"""The critical values of a trial with interim looks, by alpha spending.

Under the null, a test's score grows like a Brownian motion whose time is the share of the planned events. A spending
function says how much of alpha may be used up by each share. Each look's boundary is then the z at which the paths that
have not yet stopped, and now cross, have just the probability that is spent since the look before.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from jaxcg.core.statistics.rmst import SIDES
from jaxcg.inference.comparisons.least_p import USUAL_ALPHA
from jaxcg.runtime.checks.values import check_choice, check_numbers, check_probability
from jaxcg.studies.designs.checks import check_looks

Spending = str | Sequence[float]

USUAL_SPENDING = "obrien_fleming"
# The alpha that one side has used up at each share of the events.
_SPENDING_FUNCTIONS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "obrien_fleming": lambda shares, alpha: 2 * ndtr(ndtri(alpha / 2) / np.sqrt(shares)),
    "pocock": lambda shares, alpha: alpha * np.log1p((math.e - 1) * shares),
}
_FAR_Z = 8.0  # Hardly one path in 1e15 lies further than so many standard deviations below its mean.
_LARGEST_Z = 40.0  # No float can hold the probability beyond this.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def boundaries(
    events: Sequence[int],
    alpha: float | None = None,
    alternative: str = "two-sided",
    spending: Spending = USUAL_SPENDING,
) -> np.ndarray:
    """Compute the critical z of each look of a group-sequential trial.

    Parameters
    ----------
    events : sequence of int
        The number of events at each look, in rising order. The last look is the final analysis.
    alpha : float, optional
        The chance to reject a true null at any look. By default it is 0.05, or the last of the given `spending`.
    alternative : {"two-sided", "less", "greater"}
        A two-sided test spends half of alpha on each side.
    spending : "obrien_fleming", "pocock" or sequence of float
        One of Lan and DeMets's two spending functions, or the alpha that is used up by each look, cumulatively.

    Returns
    -------
    ndarray
        The trial stops at the first look at which z, signed towards the alternative, reaches this value. It is
        infinite at a look that spends nothing.

    References
    ----------
    Lan and DeMets (1983), Discrete sequential boundaries for clinical trials, Biometrika 70. The recursion is that of
    Armitage, McPherson and Rowe (1969), Repeated significance tests on accumulating data, JRSS A 132.

    Examples
    --------
    >>> import jaxcg
    >>> jaxcg.boundaries([150, 270, 380], alpha=0.025, alternative="less").round(3).tolist()
    [3.382, 2.422, 2.003]
    """
    looks = np.array(check_looks(events))
    shares = looks / looks[-1]
    alpha = total_alpha(alpha, spending)
    sides = 1 if SIDES[check_choice("alternative", alternative, tuple(SIDES))] else 2
    if isinstance(spending, str):
        spent = _SPENDING_FUNCTIONS[spending](shares, alpha / sides)
    elif len(spending) == len(looks):
        spent = np.array(spending, float) / sides
    else:
        raise ValueError(f"spending must give a cumulative alpha for each of the {len(looks)} looks; got {spending!r}")
    return _critical_values(shares, np.diff(spent, prepend=0), sides)


def total_alpha(alpha: Any, spending: Any) -> float:
    """Check the level and the spending, singly and together, and return the level."""
    if isinstance(spending, str):
        check_choice("spending", spending, tuple(_SPENDING_FUNCTIONS))
        return check_probability("alpha", USUAL_ALPHA if alpha is None else alpha)
    spent = check_numbers("spending", spending)
    if not len(spent) or not (np.diff(spent, prepend=0) >= 0).all() or not 0 < spent[-1] < 1:
        raise ValueError(f"spending must list cumulative alphas, which never fall and end below 1; got {spending!r}")
    if alpha is not None and not math.isclose(check_probability("alpha", alpha), spent[-1]):
        raise ValueError(f"spending is cumulative, so it must end at alpha = {alpha:g}; got {spending!r}")
    return float(spent[-1])


def _critical_values(shares: np.ndarray, to_spend: np.ndarray, sides: int) -> np.ndarray:
    """Find each look's z in turn. `to_spend` is the probability with which paths must first cross it upwards there."""
    steps = np.sqrt(np.diff(shares, prepend=0))  # the standard deviation of the score's step to each look
    # The paths that go on are held as scores, each with its probability. At the start all are at 0.
    scores, masses = np.zeros(1), np.ones(1)
    critical = []
    for spread, step, chance in zip(np.sqrt(shares), steps, to_spend, strict=True):
        z = _crossed_with(chance, scores / spread, masses, step / spread)
        critical.append(z)
        highest = min(z, _LARGEST_Z if z < math.inf else _FAR_Z)
        lowest = -highest if sides == 2 else -_FAR_Z
        reached, widths = _quadrature(lowest * spread, highest * spread, steps.min())
        densities = np.exp(-(((reached[:, None] - scores) / step) ** 2) / 2) @ masses / (step * math.sqrt(2 * math.pi))
        scores, masses = reached, densities * widths
    return np.array(critical)


def _crossed_with(chance: float, starts: np.ndarray, masses: np.ndarray, step: float) -> float:
    """Return the z above which normal steps from the `starts` end with this chance."""

    def excess(z: float) -> float:
        return masses @ ndtr((starts - z) / step) - chance

    if chance == 0:
        return math.inf
    return brentq(excess, -_FAR_Z, _LARGEST_Z, xtol=1e-12)


def _quadrature(low: float, high: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss and Legendre's points and weights for an interval, on panels that are at most so wide."""
    edges, panel = np.linspace(low, high, math.ceil((high - low) / width) + 1, retstep=True)
    points = edges[:-1, None] + panel * (_NODES + 1) / 2
    return points.ravel(), np.tile(panel * _WEIGHTS / 2, len(points))
