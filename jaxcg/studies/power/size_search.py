"""Finding the size at which a noisy, rising power curve crosses a target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jaxcg.core.numerics.normal import normal_critical_value

SMALLEST = 2  # the smallest group, or number of events, that is ever tried
# The sizes of a fit, as multiples of the size at its centre: far enough apart for a slope, and near enough for a line.
_SPREAD = (0.7, 0.85, 1.0, 1.2, 1.4)
_ROUNDS = 6  # how many fits are tried, each about a new centre, before the search gives up

# A function that simulates one stage of the search ("pilot" or "fit") at a size. It returns a row with that size,
# n_simulations, power and undefined.
Attempt = Callable[[str, int], dict[str, Any]]


class Sizes(NamedTuple):
    """The sizes among which a search looks. A size is that of the first group, or a trial's number of events."""

    start: int
    smallest: int
    largest: int
    describe: Callable[[int], str]
    """This words a size for a message, as in "groups of 50 and 100"."""
    remedy: str
    """A sentence on what to do if even the largest size is too small."""
    is_informed: bool = False
    """Whether `start` comes from a formula, and so is likely to be close."""

    def nearest(self, size: int) -> int:
        """Return the size itself, or the end of the range that it lies beyond."""
        return min(max(size, self.smallest), self.largest)


class NotReachedError(ValueError):
    """The power does not rise to the target. `size` is the one at which the search gave up."""

    def __init__(self, message: str, size: int) -> None:
        super().__init__(message)
        self.size = size


class Crossing(NamedTuple):
    """Where the fitted power reaches the target."""

    size: int
    interval: tuple[int, int]
    fitted: tuple[np.ndarray, np.ndarray]
    """A grid of sizes, and the fitted power at each of them."""


def find_crossing(trial: Attempt, target: float, among: Sizes) -> Crossing:
    """Find the size at which the power reaches the target."""
    centre = _pilot(trial, target, among)
    for _ in range(_ROUNDS):
        sizes = {round(centre * factor) for factor in _SPREAD}
        if len(sizes) < len(_SPREAD):
            sizes = set(range(centre - 2, centre + 3))
        rows = [trial("fit", size) for size in sorted(set(map(among.nearest, sizes)))]
        first = rows[0]
        last = rows[-1]
        if first["size"] == among.smallest and first["power"] >= target:
            raise ValueError(f"{among.describe(first['size'])} already give power {first['power']:.3f}")
        if last["size"] == among.largest and last["power"] < target:
            raise _out_of_reach(last, target, among)
        crossing = _fit(rows, target)
        if crossing is not None:
            return crossing
        # The line is trusted only among its own points, so move them.
        if np.mean([row["power"] for row in rows]) < target:
            centre = last["size"]
        else:
            centre = first["size"]
    raise NotReachedError(
        f"power does not rise clearly through {target:g} near {among.describe(centre)}. "
        "Raise n_simulations, or look at the design with power_curve.",
        centre,
    )


def _pilot(trial: Attempt, target: float, among: Sizes) -> int:
    """Guess the size from short runs: halve or double it until the target is bracketed, and then bisect twice."""

    def enough(size: int) -> bool:
        return trial("pilot", size)["power"] >= target

    def error(row: dict[str, Any]) -> float:
        return math.sqrt(target * (1 - target) / row["n_simulations"])

    low = high = among.nearest(among.start)
    first = trial("pilot", low)
    if among.is_informed and abs(first["power"] - target) < 2 * error(first):
        return low
    while low > among.smallest and enough(low):
        high = low
        low = max(low // 2, among.smallest)
    while high < among.largest and not enough(high):
        low = high
        high = min(2 * high, among.largest)
    last = trial("pilot", high)
    # A pilot is noisy, so the search gives up only if it falls short by four standard errors.
    if last["power"] < target - 4 * error(last):
        raise _out_of_reach(last, target, among)
    middle = round(math.sqrt(low * high))
    if enough(middle):
        return round(math.sqrt(low * middle))
    return round(math.sqrt(middle * high))


def _out_of_reach(row: dict[str, Any], target: float, among: Sizes) -> NotReachedError:
    undefined = ""
    if row["undefined"]:
        undefined = f" The test was undefined in {row['undefined']:,} replicates."
    return NotReachedError(
        f"{among.describe(row['size'])} give power {row['power']:.3f}, short of {target:g}.{undefined} {among.remedy}",
        row["size"],
    )


def _fit(rows: list[dict[str, Any]], target: float) -> Crossing | None:
    """Fit a line to the rows, and return where it crosses the target, or None if it does not clearly do so among them.

    The line is that of the probit of power on the square root of the size, by weighted least squares. A z-test's power
    is a straight line on those scales.
    """
    roots = np.sqrt([row["size"] for row in rows])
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
