"""Brier scores, weighted by the inverse of the censoring curve (Graf et al. 1999)."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.inference.curve import SurvivalCurve, curve_of, held_at
from jaxcg.runtime.checks.cohort import Cohort, check_outcome
from jaxcg.runtime.checks.frames import warn_if_reordered
from jaxcg.runtime.checks.values import SAME_TIME, check_copula, check_numbers, check_times

# A probability may lie this far outside [0, 1], which is a few units in float32's last place.
_ROUNDING = 1e-6


def brier_score(
    time: ArrayLike,
    event: ArrayLike,
    survival: ArrayLike,
    times: ArrayLike,
    *,
    copula: Copula | None = None,
    censoring_from: tuple[ArrayLike, ...] | None = None,
    dropout: ArrayLike | None = None,
) -> np.ndarray:
    """The mean squared error of predicted survival at each of ``times``; lower is better.

    At time t, a subject who had the event at x <= t weighs 1 / G(x-), a subject followed past t weighs
    1 / G(t), and a subject censored by t weighs nothing. G is the survival curve of the censoring time.

    Parameters
    ----------
    time, event : array-like of shape (n,)
        The outcomes of the subjects who are scored.
    survival : array-like of shape (n, m)
        Each subject's predicted probability of surviving past each of ``times``.
    times : array-like of shape (m,)
        Increasing times, all before G reaches 0.
    copula : Copula, optional
        G is the copula-graphic estimate under this copula. The default is Kaplan-Meier.
    censoring_from : (time, event) or (time, event, dropout), optional
        The outcomes from which G is estimated, such as the training set's. The default is the scored
        subjects' own. Past their last time G keeps its last value.
    dropout : array-like of shape (n,), optional
        Flags the censorings that the copula applies to. G is then their curve times the administrative one's.

    Returns
    -------
    numpy.ndarray of shape (m,)

    Examples
    --------
    >>> import jaxcg
    >>> jaxcg.brier_score([1, 2, 3, 4], [1, 0, 1, 1], [[0.2], [0.5], [0.4], [0.9]], times=[3]).round(5)
    array([0.07375])
    """
    cohort = check_outcome(time, event, dropout)
    warn_if_reordered(time=time, event=event, survival=survival)
    time = cohort.time
    event = cohort.event
    grid = _check_grid(times)
    predicted = _check_survival(survival, (len(time), len(grid)))
    source = cohort
    if censoring_from is not None:
        source = _check_source(censoring_from, cohort)
    censoring = censoring_curve(source, copula)
    _check_weights_exist(censoring, grid[-1])
    # A subject's time that differs from one of `times` only by rounding counts as equal to it.
    passed = grid * (1 + SAME_TIME)
    weight = _event_weights(time, event & (time <= passed[-1]), censoring)
    scores = []
    for t, column, uncensored in zip(passed, predicted.T, held_at(censoring, grid), strict=True):
        losses = _loss(column, failed=weight * (time <= t), surviving=(time > t) / uncensored)
        scores.append(np.mean(losses))
    return np.array(scores)


def integrated_brier_score(
    time: ArrayLike,
    event: ArrayLike,
    survival: ArrayLike,
    times: ArrayLike,
    *,
    copula: Copula | None = None,
    censoring_from: tuple[ArrayLike, ...] | None = None,
    dropout: ArrayLike | None = None,
) -> float:
    """The mean of `brier_score` from the first of ``times`` to the last, by the trapezoidal rule.

    The parameters are those of `brier_score`; ``times`` must hold at least two.

    Examples
    --------
    >>> import jaxcg
    >>> jaxcg.integrated_brier_score([1, 2, 3, 4], [1, 0, 1, 1], [[0.5, 0.5]] * 4, times=[1, 3])
    0.25
    """
    grid = _check_grid(times)
    if len(grid) < 2:
        raise ValueError("times must hold at least two values to integrate over; for one, use brier_score")
    scores = brier_score(time, event, survival, grid, copula=copula, censoring_from=censoring_from, dropout=dropout)
    return float(np.trapezoid(scores, grid) / (grid[-1] - grid[0]))


def censoring_curve(cohort: Cohort, copula: Copula | None) -> SurvivalCurve:
    """The survival curve G of the censoring time. It is the Kaplan-Meier estimate unless a copula is given."""
    if copula is None:
        return curve_of(cohort, Independence(), "censoring")
    return curve_of(cohort, check_copula(copula), "censoring")


def exact_integrated_brier(
    groups: Iterable[tuple[Cohort, Callable[[np.ndarray], float | np.ndarray]]],
    censoring: SurvivalCurve,
    jumps: np.ndarray,
    end: float,
) -> float:
    """The mean Brier score over [0, end], with no quadrature error and no table of subjects by times.

    Each group is (its subjects, the step function predicted for all of its members). ``jumps`` holds every
    time at which a prediction, an outcome or ``censoring`` changes; ``censoring`` is positive before ``end``.
    """
    grid = np.union1d(0.0, jumps[jumps < end])
    widths = np.diff(grid, append=end)
    uncensored = held_at(censoring, grid)
    total = 0.0
    n = 0
    for members, curve in groups:
        time = members.time
        event = members.event
        order = np.argsort(time)
        weight = _event_weights(time, event & (time < end), censoring)[order]
        gone = np.searchsorted(time[order], grid, side="right")
        failed = np.concatenate([[0.0], np.cumsum(weight)])[gone]
        total += float(widths @ _loss(curve(grid), failed, (len(time) - gone) / uncensored))
        n += len(time)
    return total / (n * end)


def _loss(survival: float | np.ndarray, failed: np.ndarray, surviving: np.ndarray) -> np.ndarray:
    """The squared error, given the weight of those who have failed and of those who have not."""
    return survival**2 * failed + (1 - survival) ** 2 * surviving


def _event_weights(time: np.ndarray, is_weighted: np.ndarray, censoring: SurvivalCurve) -> np.ndarray:
    """The weight 1 / G(x-) of each subject who `is_weighted`, at its time x. The others get 0."""
    return np.divide(1.0, held_at(censoring, time, "left"), out=np.zeros(len(time)), where=is_weighted)


def _check_weights_exist(censoring: SurvivalCurve, last: float) -> None:
    """Refuse a `last` time at which G is 0, since a survivor would there weigh 1 / 0."""
    if held_at(censoring, last) <= 0:
        end = float(censoring.time[np.argmax(censoring.survival <= 0)])
        raise ValueError(
            f"times reach {last:.15g}, but the censoring curve is 0 from {end:.15g} on, so nobody stands for "
            f"the survivors there; use a horizon below {end:.15g}"
        )


def _check_source(outcomes: tuple[ArrayLike, ...], scored: Cohort) -> Cohort:
    """The checked outcomes of `censoring_from`. They need drop-out flags if the `scored` subjects have them."""
    if not isinstance(outcomes, tuple | list) or len(outcomes) not in (2, 3):
        raise ValueError(
            f"censoring_from must be a pair (time, event), or those and dropout; got {type(outcomes).__name__}"
        )
    if scored.dropout is not None and len(outcomes) == 2:
        raise ValueError("with dropout, censoring_from must have its own: (time, event, dropout)")
    try:
        return check_outcome(*outcomes)
    except ValueError as error:
        raise ValueError(f"censoring_from: {error}") from None


def _check_grid(times: ArrayLike) -> np.ndarray:
    grid = check_times(times)
    falls = np.flatnonzero(np.diff(grid) <= 0)
    if len(falls):
        raise ValueError(f"times must increase; got {grid[falls[0] + 1]:g} after {grid[falls[0]]:g}")
    return grid


def _check_survival(survival: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    """The predictions as a (subjects, times) matrix of probabilities."""
    values = check_numbers("survival", np.ravel(survival)).reshape(np.shape(survival))
    if values.ndim == 1 and shape[1] == 1:
        values = values[:, None]
    if values.shape != shape:
        raise ValueError(f"survival must have a row a subject and a column a time, shape {shape}; got {values.shape}")
    bad = ~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING))
    if bad.any():
        raise ValueError(f"survival must hold probabilities from 0 to 1, not risks; got {values[bad][0]:.9g}")
    return np.clip(values, 0, 1)
