"""The hazard ratio and the RMST difference at every pair of the sliders' taus, and their thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import erfc

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.inference.arms import Effects, HazardRatios, RMSTDifferences
from jaxcg.inference.comparisons.rmst_wald import RMSTWaldTest
from jaxcg.inference.thresholds import LARGEST_TAU, Compare, copulas_of, find_thresholds, signs_of
from jaxcg.runtime.checks.cohort import Cohort

# The sliders always stop at these taus, which span the search for thresholds. The user's taus join them.
_STEPS = round(20 * LARGEST_TAU)
STOPS = np.arange(-_STEPS, _STEPS + 1) / 20


def stops_with(taus: Float[np.ndarray, " taus"]) -> Float[np.ndarray, " stops"]:
    """The fixed stops and the user's taus, of which one that is a fixed stop but for rounding is left out."""
    is_new = ~np.isclose(taus[:, None], STOPS, rtol=0, atol=1e-12).any(axis=1)
    return np.union1d(STOPS, taus[is_new])


class Families(NamedTuple):
    """The copula family on each side of tau = 0. Clayton's serves where the user's has no taus."""

    healthier: str
    sicker: str

    @classmethod
    def of(cls, family: str) -> "Families":
        signs = signs_of(family)
        return cls(family if -1 in signs else "clayton", family if 1 in signs else "clayton")

    def at(self, tau: float) -> str:
        return self.healthier if tau < 0 else self.sicker

    def copulas(self, taus: Float[np.ndarray, " taus"]) -> list[Copula]:
        if self.healthier == self.sicker:
            return copulas_of(self.sicker, taus)
        below = copulas_of(self.healthier, np.minimum(taus, 0))
        above = copulas_of(self.sicker, np.maximum(taus, 0))
        return [below[i] if tau < 0 else above[i] for i, tau in enumerate(taus)]


class Result(NamedTuple):
    """A measure under one pair of taus. The estimate and its limits are positive if the first group does better."""

    estimate: float
    lower: float
    upper: float
    pvalue: float
    verdict: int
    """1 if the first group does significantly better, -1 if the second does, and otherwise 0."""

    def towards(self, arm: int) -> "Result":
        """The result turned so that positive numbers favour this arm."""
        if arm == 0:
            return self
        return Result(-self.estimate, -self.upper, -self.lower, self.pvalue, -self.verdict)


class Threshold(NamedTuple):
    """The least dependence that changes a conclusion, in one direction."""

    direction: tuple[int, int]
    size: float
    lasts: bool
    """Whether the conclusion stays changed under all stronger dependence in this direction."""
    favoured: int
    """The arm whose estimate is the better one there."""

    @property
    def arms(self) -> list[int]:
        """The arms whose drop-outs differ from the patients who stayed."""
        return [arm for arm, sign in enumerate(self.direction) if sign]

    @property
    def taus(self) -> tuple[float, float]:
        return self.direction[0] * self.size, self.direction[1] * self.size


@dataclass(frozen=True)
class MeasureGrid:
    """The log hazard ratio or the RMST difference. Its arrays have a row for each tau of the first group."""

    name: str
    taus: Float[np.ndarray, " taus"]
    effects: Effects
    alpha: float
    thresholds: pd.DataFrame

    @property
    def origin(self) -> int:
        """The position of tau = 0."""
        return int(np.searchsorted(self.taus, 0))

    @property
    def critical(self) -> float:
        return normal_critical_value(self.alpha)

    @property
    def z(self) -> Float[np.ndarray, "taus taus"]:
        return self.effects.estimate / self.effects.standard_error

    @cached_property
    def cells(self) -> list[list[Result]]:
        estimate, error = self.effects
        pvalue = erfc(np.abs(self.z) / np.sqrt(2))
        verdict = np.where(pvalue <= self.alpha, np.sign(estimate), 0).astype(int)
        columns = estimate, estimate - self.critical * error, estimate + self.critical * error, pvalue, verdict
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [[Result(*cell) for cell in zip(*row, strict=True)] for row in rows]

    def at(self, first: float, second: float) -> Result:
        """The result at two of the `taus`, to rounding."""
        row, column = (np.abs(self.taus - tau).argmin() for tau in (first, second))
        return self.cells[row][column]

    def _along(self, direction: tuple[int, int], least: float) -> list[Result]:
        """The results at the fixed stops from this size on, so that the user's taus cannot change what is said."""
        return [self.at(direction[0] * size, direction[1] * size) for size in STOPS[least <= STOPS]]

    def is_defined_along(self, direction: tuple[int, int]) -> bool:
        return not np.isnan([result.pvalue for result in self._along(direction, 0)]).any()

    def reached(self, dropouts: Sequence[int]) -> list[Threshold]:
        """The thresholds that exist, the nearest first."""
        found = []
        start = self.at(0, 0).verdict
        for row in self.directions(dropouts).dropna(subset="tau").sort_values("tau", kind="stable").itertuples():
            direction = row.direction1, row.direction2
            beyond = self._along(direction, min(row.tau, LARGEST_TAU))
            lasts = all(result.verdict != start for result in beyond)
            found.append(Threshold(direction, row.tau, lasts, favoured=int(beyond[0].estimate < 0)))
        return found

    def nearest(self, dropouts: Sequence[int]) -> list[Threshold]:
        """The nearest threshold of each arm alone, and then that of both at once if it is nearer than those."""
        reached = self.reached(dropouts)
        alone: dict[int, Threshold] = {}
        for threshold in reached:
            if len(threshold.arms) == 1:
                alone.setdefault(threshold.arms[0], threshold)
        return [*alone.values(), *(threshold for threshold in reached[:1] if len(threshold.arms) == 2)]

    def reversal(self, direction: tuple[int, int]) -> float | None:
        """The size of the first fixed stop at which a significant result has turned in favour of the other group."""
        start = self.at(0, 0).verdict
        for size, result in zip(STOPS[STOPS >= 0].tolist(), self._along(direction, 0), strict=True):
            if start * result.verdict < 0:
                return size
        return None

    def directions(self, dropouts: Sequence[int]) -> pd.DataFrame:
        """The rows of `thresholds`, less those that move the tau of an arm from which nobody dropped out."""
        signs: Int[np.ndarray, "directions 2"] = self.thresholds[["direction1", "direction2"]].to_numpy()
        return self.thresholds[~signs[:, np.equal(dropouts, 0)].any(axis=1)]


def measure_both(
    data: Cohort, rmst_data: Cohort, horizon: float, taus: Float[np.ndarray, " taus"], families: Families, alpha: float
) -> tuple[MeasureGrid, MeasureGrid]:
    """The hazard ratio of `data`, and the RMST difference of `rmst_data`, which may lack the strata."""
    copulas = families.copulas(taus)

    def measure(name: str, compare: Compare) -> MeasureGrid:
        return MeasureGrid(name, taus, compare(copulas, copulas), alpha, _thresholds(compare, families, alpha))

    return (
        measure("hazard_ratio", HazardRatios(data, "efron")),
        measure("rmst", RMSTDifferences(rmst_data, RMSTWaldTest(horizon=horizon).statistic)),
    )


def _thresholds(compare: Compare, families: Families, alpha: float) -> pd.DataFrame:
    """The search takes all eight directions, whichever signs the user's family has."""
    if families.healthier == families.sicker:
        return find_thresholds(compare, families.sicker, alpha)

    def compare_mixed(firsts: Sequence[Copula], seconds: Sequence[Copula]) -> Effects:
        """The search hands out Clayton's copulas, of which only the taus count."""
        taus = [np.array([copula.tau for copula in copulas]) for copulas in (firsts, seconds)]
        return compare(families.copulas(taus[0]), families.copulas(taus[1]))

    found = find_thresholds(compare_mixed, "clayton", alpha)
    only_healthier = (found["direction1"] <= 0) & (found["direction2"] <= 0)
    return found.assign(cross_ratio=found["cross_ratio"].where(only_healthier))
