"""The hazard ratio and the RMST difference at every pair of the sliders' taus, and their thresholds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import erfc

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.inference.arms import Effects
from jaxcg.inference.thresholds import LARGEST_TAU, Compare, copulas_of, find_thresholds, signs_of

# The sliders always stop at these taus, which span the search for thresholds. The user's taus join them.
_STEPS = round(20 * LARGEST_TAU)
STOPS = np.arange(-_STEPS, _STEPS + 1) / 20


def stops_with(taus: Float[np.ndarray, " taus"]) -> Float[np.ndarray, " stops"]:
    """The fixed stops and the user's taus, of which one that is a fixed stop but for rounding is left out."""
    is_new = ~np.isclose(taus[:, None], STOPS, rtol=0, atol=1e-12).any(axis=1)
    return np.union1d(STOPS, taus[is_new])


class Families(NamedTuple):
    """The copula family on each side of tau = 0. Clayton's serves where the user's has no taus."""

    below: str
    above: str

    @classmethod
    def of(cls, family: str) -> "Families":
        signs = signs_of(family)
        return cls(family if -1 in signs else "clayton", family if 1 in signs else "clayton")

    def at(self, tau: float) -> str:
        return self.below if tau < 0 else self.above

    def copulas(self, taus: Float[np.ndarray, " taus"]) -> list[Copula]:
        if self.below == self.above:
            return copulas_of(self.above, taus)
        below = copulas_of(self.below, np.minimum(taus, 0))
        above = copulas_of(self.above, np.maximum(taus, 0))
        return [below[i] if tau < 0 else above[i] for i, tau in enumerate(taus)]


class Result(NamedTuple):
    """A measure under one pair of taus. It is positive if the event comes sooner in the second group."""

    estimate: float
    lower: float
    upper: float
    pvalue: float
    verdict: int
    """1 if the estimate lies significantly above its value under the null, -1 if below, and otherwise 0."""


class Threshold(NamedTuple):
    """The least dependence that changes a conclusion, in one direction."""

    direction: tuple[int, int]
    size: float
    lasts: bool
    """Whether the conclusion stays changed under all stronger dependence in this direction."""
    side: int
    """1 if the estimate lies above its value under the null there, and -1 if below."""


@dataclass(frozen=True)
class MeasureGrid:
    """The log hazard ratio or the RMST difference. Its arrays have a row for each tau of the first group."""

    name: str
    compare: Compare
    taus: Float[np.ndarray, " taus"]
    families: Families
    alpha: float
    null: float = 0.0
    """The logarithm of a margin of non-inferiority, or 0 if the question is whether the groups differ."""
    _scores: dict[tuple, np.ndarray] = field(default_factory=dict)

    @property
    def origin(self) -> int:
        """The position of tau = 0."""
        return int(np.searchsorted(self.taus, 0))

    @property
    def critical(self) -> float:
        return normal_critical_value(self.alpha)

    @property
    def non_inferior(self) -> int:
        """The verdict that shows non-inferiority: the interval lies on the side of the margin on which 1 lies."""
        return -int(np.sign(self.null))

    @cached_property
    def effects(self) -> Effects:
        copulas = self.families.copulas(self.taus)
        return self.compare(copulas, copulas)

    @cached_property
    def z(self) -> Float[np.ndarray, "taus taus"]:
        return (self.effects.estimate - self.null) / self.effects.standard_error

    @cached_property
    def cells(self) -> list[list[Result]]:
        estimate, error = self.effects
        pvalue = erfc(np.abs(self.z) / np.sqrt(2))
        verdict = np.where(pvalue <= self.alpha, np.sign(self.z), 0).astype(int)
        columns = estimate, estimate - self.critical * error, estimate + self.critical * error, pvalue, verdict
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [[Result(*cell) for cell in zip(*row, strict=True)] for row in rows]

    def at(self, first: float, second: float) -> Result:
        """The result at two of the `taus`, to rounding."""
        row, column = (np.abs(self.taus - tau).argmin() for tau in (first, second))
        return self.cells[row][column]

    def concludes(self, result: Result) -> int:
        """The verdict; or with a margin, only whether non-inferiority is shown."""
        if self.null:
            return int(result.verdict == self.non_inferior)
        return result.verdict

    def _z_at(self, firsts: tuple[float, ...], seconds: tuple[float, ...]) -> Float[np.ndarray, "firsts seconds"]:
        """The statistic at any taus. It is remembered, since every search begins with the same scan."""
        if (firsts, seconds) not in self._scores:
            estimate, error = self.compare(*(self.families.copulas(np.array(taus)) for taus in (firsts, seconds)))
            self._scores[firsts, seconds] = (estimate - self.null) / error
        return self._scores[firsts, seconds]

    def _search(self, score: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
        """Find where the `score` of z gains or loses significance, in all eight directions whatever the family."""

        def compare(firsts: Sequence[Copula], seconds: Sequence[Copula]) -> Effects:
            """The search hands out Clayton's copulas, of which only the taus count."""
            z = self._z_at(*(tuple(copula.tau for copula in copulas) for copulas in (firsts, seconds)))
            return Effects(score(z), np.ones_like(z))

        found = find_thresholds(compare, "clayton", self.alpha)
        signs = found[["direction1", "direction2"]].to_numpy()
        is_clayton = [all(self.families.at(sign) == "clayton" for sign in row if sign) for row in signs]
        return found.assign(cross_ratio=found["cross_ratio"].where(is_clayton))

    def _search_for(self, verdict: int) -> pd.DataFrame:
        """Find where a verdict that does not hold at tau = 0 first does.

        Mirrored at that verdict's critical value, z is significant at tau = 0 and ceases to be at just that place.
        """
        return self._search(lambda z: 2 * self.critical - verdict * z)

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """The rows of `find_thresholds`. With a margin, they say where non-inferiority is lost or gained."""
        if self.null and not self.concludes(self.at(0, 0)):
            return self._search_for(self.non_inferior)
        return self._search(lambda z: z)

    @cached_property
    def reversals(self) -> pd.Series:
        """For each row of `thresholds`, the size of tau at which the opposite difference becomes significant."""
        start = self.at(0, 0).verdict
        if self.null or not start:
            return self.thresholds["tau"] * math.nan
        return self._search_for(-start)["tau"]

    def directions(self, dropouts: Sequence[int]) -> pd.DataFrame:
        """The rows of `thresholds`, less those that move the tau of an arm from which nobody dropped out."""
        signs: Int[np.ndarray, "directions 2"] = self.thresholds[["direction1", "direction2"]].to_numpy()
        return self.thresholds[~signs[:, np.equal(dropouts, 0)].any(axis=1)]

    def nearest(self, dropouts: Sequence[int]) -> Threshold | None:
        """The nearest threshold of one arm alone or, if neither has one, that of both at once."""
        reached = self.directions(dropouts).dropna(subset="tau").itertuples()
        row = min(reached, key=lambda row: (abs(row.direction1 * row.direction2), row.tau), default=None)
        if row is None:
            return None
        first, second = row.direction1, row.direction2
        # Only the fixed stops count, so that the user's taus cannot change what is said.
        beyond = [self.at(first * size, second * size) for size in STOPS if row.tau <= size <= row.searched_to]
        lasts = all(self.concludes(result) != self.concludes(self.at(0, 0)) for result in beyond)
        side = np.sign(self._z_at((first * row.tau,), (second * row.tau,)).item())
        return Threshold((first, second), row.tau, lasts, int(side))
