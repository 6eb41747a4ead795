"""Two arms compared with a copula for each. An arm's curve is followed once, however many pairs of copulas use it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcg.core.copulas.base import Copula, plain_range
from jaxcg.core.estimator.hazards import Exits, GroupRisk, Hazards, area_above, functions_for, hazards_of, risk_sets
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.arithmetic import Logarithmic, Plain
from jaxcg.core.numerics.schedule import padded_length, power_of_two, resolve
from jaxcg.core.statistics.hazard_ratio import Ties
from jaxcg.core.statistics.hazard_ratio_score import CoxScore, solve
from jaxcg.forks import check_not_forked
from jaxcg.runtime.checks.cohort import Cohort, pad
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.threads import in_float64

_MOST_LANES = 32  # the most copulas of the second arm that one pass over the subjects serves
_MOST_CELLS = 2**22  # the most subjects times lanes, which keeps the lanes' curves under 170 MB
_LARGE = 2**16  # with more subjects than this, padding up to the next power of two would cost noticeable time
LEAST_ERROR = 1e-10  # a smaller standard error of a log hazard ratio is the rounding of 0


class Effects(NamedTuple):
    """An estimate for each copula, or for each pair. That of a pair is positive if the first arm lives longer."""

    estimate: Float[np.ndarray, "*copulas"]
    standard_error: Float[np.ndarray, "*copulas"]
    """The estimate's standard error, which is NaN where the effect cannot be tested."""


@partial(tuned_jit, static_argnames=("plain", "parallel"))
def _hazards(exits: Exits, group: GroupRisk, copula: Copula, plain: bool, parallel: bool) -> Hazards:
    arithmetic = Plain if plain else Logarithmic
    copula = jax.tree.map(lambda leaf: jnp.asarray(leaf, group.at_risk.dtype), copula)
    return hazards_of(exits, group, copula, arithmetic(functions_for(parallel)), parallel)


_solve = tuned_jit(solve, static_argnames="parallel", few_lanes=True)
_area_above = tuned_jit(area_above, static_argnames="parallel")


def _padded_rows(n: int) -> int:
    """Return the number of rows that n subjects are padded to, so that similar sizes share a compilation."""
    if n <= _LARGE:
        return padded_length(n, "auto")
    step = power_of_two(n) // 16
    return -(-n // step) * step


class Arms:
    """The risk sets of checked subjects in two groups, within their strata.

    `data` are the subjects in the order of the rows, and `counts` their risk sets in NumPy.
    """

    def __init__(self, data: Cohort) -> None:
        check_not_forked()
        self.n = len(data.time)
        if data.strata:
            # The codes' smallest type lets NumPy sort them in linear time.
            data = data.take(np.argsort(data.stratum.astype(np.min_scalar_type(len(data.strata))), kind="stable"))
        self.data = data
        rows = _padded_rows(self.n)
        self._time = pad(data.time, rows)
        self._stratum = pad(data.stratum, rows) if data.strata else None
        self._parallel = resolve("auto") != "stream"
        # The sample's columns stay in NumPy, which the plain tuple hides from the type checker.
        second = pad(data.group == 1, rows)
        columns: tuple = self._time, pad(data.event, rows), second, np.int32(self.n), pad(data.dependent, rows)
        self.counts = risk_sets(Sample(*columns), self._stratum)
        with in_float64():
            self._risk = jax.device_put(self.counts)

    def _curve(self, arm: int, copula: Copula) -> Hazards:
        """Estimate one arm's curve in each stratum, under this copula."""
        # `Copula._fits` makes the same choice, but would need a compilation to do so.
        plain = bool(copula._log_range(math.log(max(self.n, 3))) < plain_range(np.float64))  # type: ignore[arg-type]
        return _hazards(self._risk.exits, self._risk.groups[arm], copula, plain=plain, parallel=self._parallel)

    def log_hazard_ratios(self, firsts: Sequence[Copula], seconds: Sequence[Copula], ties: Ties) -> Effects:
        """Estimate the second arm's log hazard ratio for each copula of the first arm with each of the second."""
        lanes = min(_MOST_LANES, max(_MOST_CELLS // power_of_two(len(self._time)), 1))
        found = np.empty((2, len(firsts), len(seconds)))
        with in_float64():
            for start in range(0, len(seconds), lanes):
                curves = [self._curve(1, copula) for copula in seconds[start : start + lanes]]
                if len(seconds) == 1 or lanes == 1:
                    second = curves[0]
                else:
                    second = _side_by_side(curves, lanes)
                for row, copula in enumerate(firsts):
                    score = CoxScore(self._risk, (self._curve(0, copula), second), ties == "efron")
                    estimates = np.reshape(_solve(score, parallel=self._parallel), (2, -1))
                    found[:, row, start : start + len(curves)] = estimates[:, : len(curves)]
        return Effects(found[0], np.where(found[1] > LEAST_ERROR, found[1], np.nan))

    def restricted_means(self, arm: int, copulas: Sequence[Copula], horizon: float) -> Effects:
        """Estimate one arm's RMST under each copula. Each stratum is weighted by its share of all subjects."""
        until = np.minimum(self._time / horizon, 1)  # in horizons, so that squares cannot overflow
        widths = until - np.where(self.counts.exits.starts_stratum, 0, np.roll(until, 1))
        if self._stratum is not None:
            widths *= np.bincount(self._stratum[: self.n])[self._stratum] / self.n
        exits, groups, n = self._risk
        found = np.empty((2, len(copulas)))
        with in_float64():
            for column, copula in enumerate(copulas):
                curve = self._curve(arm, copula)
                found[:, column] = _area_above(exits, groups[arm], curve, widths, n, parallel=self._parallel)
        return Effects(horizon * (1 - found[0]), horizon * found[1])

    def rmst_differences(self, firsts: Sequence[Copula], seconds: Sequence[Copula], horizon: float) -> Effects:
        """The first arm's RMST less the second's, for each copula of the first arm with each of the second."""
        return differences(self.restricted_means(0, firsts, horizon), self.restricted_means(1, seconds, horizon))


def differences(first: Effects, second: Effects) -> Effects:
    """Subtract each of the second arm's estimates from each of the first's.

    The standard error is NaN where an arm has no variance.
    """
    has_variance = np.logical_and.outer(first.standard_error > 0, second.standard_error > 0)
    error = np.where(has_variance, np.hypot.outer(first.standard_error, second.standard_error), np.nan)
    return Effects(np.subtract.outer(first.estimate, second.estimate), error)


def _side_by_side(curves: Sequence[Hazards], lanes: int) -> Hazards:
    """Stack the curves as lanes. The last is repeated in spare lanes, so any number of them shares a compilation."""
    filled = [*curves, *[curves[-1]] * (lanes - len(curves))]
    return jax.device_put(jax.tree.map(lambda *columns: np.ascontiguousarray(np.stack(columns).T), *filled))
