"""Finding the size at which a noisy, rising power curve crosses a target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jaxcg.core.numerics.normal import normal_critical_value

SMALLEST = 2  # the smallest group that is tried
# The sizes of a fit, as multiples of the size at its centre: far enough apart for a slope, and near enough for a line.
_SPREAD = (0.7, 0.85, 1.0, 1.2, 1.4)
_ROUNDS = 6  # how many fits are tried, each about a new centre, before the search gives up

# A function that simulates one stage of the search ("pilot" or "fit") at a size of the first group. It returns a row
# with n1, n2, n_simulations, power and undefined.
Attempt = Callable[[str, int], dict[str, Any]]


class NotReachedError(ValueError):
    """The power does not rise to the target. `size` is that of the first group at which the search gave up."""

    def __init__(self, message: str, size: int) -> None:
        super().__init__(message)
        self.size = size


class Crossing(NamedTuple):
    """Where the fitted power reaches the target."""

    size: int
    interval: tuple[int, int]
    fitted: tuple[np.ndarray, np.ndarray]
    """A grid of sizes, and the fitted power at each of them."""


def find_crossing(trial: Attempt, target: float, start: int, largest: int) -> Crossing:
    """Find the first group's size at which the power reaches the target, among the sizes SMALLEST to `largest`."""
    centre = _pilot(trial, target, min(max(start, SMALLEST), largest), largest)
    for _ in range(_ROUNDS):
        sizes = {round(centre * factor) for factor in _SPREAD}
        if len(sizes) < len(_SPREAD):
            sizes = set(range(centre - 2, centre + 3))
        rows = [trial("fit", size) for size in sorted({min(max(size, SMALLEST), largest) for size in sizes})]
        first = rows[0]
        last = rows[-1]
        if first["n1"] == SMALLEST and first["power"] >= target:
            raise ValueError(f"groups of {first['n1']} and {first['n2']} already give power {first['power']:.3f}")
        if last["n1"] == largest and last["power"] < target:
            raise _out_of_reach(last, target)
        crossing = _fit(rows, target)
        if crossing is not None:
            return crossing
        # The line is trusted only among its own points, so move them.
        if np.mean([row["power"] for row in rows]) < target:
            centre = last["n1"]
        else:
            centre = first["n1"]
    raise NotReachedError(
        f"power does not rise clearly through {target:g} near n1 = {centre:,}. "
        "Raise n_simulations, or look at the design with power_curve.",
        centre,
    )


def _pilot(trial: Attempt, target: float, size: int, largest: int) -> int:
    """Guess the size from short runs: halve or double it until the target is bracketed, and then bisect twice."""

    def enough(size: int) -> bool:
        return trial("pilot", size)["power"] >= target

    low = high = size
    while low > SMALLEST and enough(low):
        high = low
        low = max(low // 2, SMALLEST)
    while high < largest and not enough(high):
        low = high
        high = min(2 * high, largest)
    last = trial("pilot", high)
    # A pilot is noisy, so the search gives up only if it falls short by four standard errors.
    if last["power"] < target - 4 * math.sqrt(target * (1 - target) / last["n_simulations"]):
        raise _out_of_reach(last, target)
    middle = round(math.sqrt(low * high))
    if enough(middle):
        return round(math.sqrt(low * middle))
    return round(math.sqrt(middle * high))


def _out_of_reach(row: dict[str, Any], target: float) -> NotReachedError:
    undefined = ""
    if row["undefined"]:
        undefined = f" The test was undefined in {row['undefined']:,} replicates."
    return NotReachedError(
        f"groups of {row['n1']:,} and {row['n2']:,} give power {row['power']:.3f}, short of {target:g}.{undefined} "
        "Raise max_size, or plan for a larger effect.",
        row["n1"],
    )


def _fit(rows: list[dict[str, Any]], target: float) -> Crossing | None:
    """Fit a line to the rows, and return where it crosses the target, or None if it does not clearly do so among them.

    The line is that of the probit of power on the square root of the size, by weighted least squares. A z-test's power
    is a straight line on those scales.
    """
    roots = np.sqrt([row["n1"] for row in rows])
    runs = rows[0]["n_simulations"]
    # Half a rejection more and half an acceptance more keep a power of 0 or 1 on the probit scale.
    probits = ndtri((np.array([row["power"] for row in rows]) * runs + 0.5) / (runs + 1))
    smooth = probits
    for _ in range(2):
        weights = np.exp(-(smooth**2) / 2) * np.sqrt(runs / (2 * np.pi * ndtr(smooth) * ndtr(-smooth)))
        line, covariance = np.polyfit(roots, probits, 1, w=weights, cov="unscaled")
        # The second fit takes its weights from the line. Weights from the estimates would favour their own errors.
        smooth = np.clip(np.polyval(line, roots), probits.min(), probits.max())
    slope = line[0]
    gap = line[1] - ndtri(target)
    spread = normal_critical_value(0.05) ** 2 * covariance
    if slope <= math.sqrt(spread[0, 0]) or not roots[0] <= -gap / slope <= roots[-1]:
        return None
    # Fieller's interval: the roots at which the line is within its own error of the target.
    ends = np.roots([slope**2 - spread[0, 0], 2 * (slope * gap - spread[0, 1]), gap**2 - spread[1, 1]]).real
    size, low, high = (max(math.ceil(max(root, 0) ** 2), SMALLEST) for root in (-gap / slope, *np.sort(ends)))
    grid = np.linspace(roots[0], roots[-1], 50)
    return Crossing(size, (low, high), (grid**2, ndtr(np.polyval(line, grid))))
