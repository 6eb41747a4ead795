"""The rule by which a simulated trial stops at a look: for efficacy, for futility, or because it is the last."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxcg.inference.comparisons.base import GroupTest
from jaxcg.runtime.checks.values import check_positive
from jaxcg.studies.designs.checks import is_list
from jaxcg.studies.power.boundaries import Spending, boundaries

NEVER = -1.0  # the level of a look that does not reject, not even at a p-value that has been rounded to 0
# A futility bound within this factor of the null is always taken as meant, since a search for the size passes through
# large trials, in which even a mild bound lies beyond the boundary for efficacy.
_FAR_RATIO = 2.0

_cached_boundaries = lru_cache(maxsize=256)(boundaries)  # A study asks again for each chunk.


class Look(NamedTuple):
    """One analysis of a trial."""

    level: float
    """The trial stops and rejects at a p-value of at most this."""
    boundary: float | None = None
    """The z that has this p-value, in a trial with interim looks."""
    futility: float | None = None
    """Otherwise it stops if its hazard ratio lies beyond this, on the side away from the alternative."""

    def is_futile(self, distance: np.ndarray, test: GroupTest) -> np.ndarray:
        """Flag where the trial gives up, given log hazard ratios less that under the null. NaN lets it go on."""
        if self.futility is None:
            return np.zeros(distance.shape, bool)
        return _sought_sign(test) * (distance - _distance_from_null(self.futility, test)) < 0


def _sought_sign(test: GroupTest) -> int:
    """Return the sign of the log hazard ratios that the trial hopes for. A two-sided one hopes for a lower hazard."""
    return 1 if vars(test).get("alternative") == "greater" else -1


def _distance_from_null(hazard_ratio: float, test: GroupTest) -> float:
    return math.log(hazard_ratio / vars(test).get("null_hazard_ratio", 1.0))


def plan_looks(
    events: tuple[int, ...], alpha: float, test: GroupTest, spending: Spending, futility: Sequence[float | None] | None
) -> tuple[Look, ...]:
    """Make the rule of each look that has these planned events. The test tells which hypothesis is at stake."""
    alternative = vars(test).get("alternative", "two-sided")
    bounds = _check_futility(futility, max(len(events) - 1, 0))
    if len(events) <= 1:
        if not isinstance(spending, str) and len(spending) > 1:
            raise ValueError("spending lists several alphas, but the design has no looks; give Trial a list of events")
        return (Look(alpha),)
    critical = _cached_boundaries(
        events, alpha, alternative, spending if isinstance(spending, str) else tuple(spending)
    )
    sides = 2 if alternative == "two-sided" else 1
    levels = np.where(np.isinf(critical), NEVER, sides * ndtr(-critical))  # A look may spend no alpha.
    looks = tuple(map(Look, levels.tolist(), critical.tolist(), [*bounds, None]))
    for look, planned in zip(looks, events, strict=True):
        _refuse_dead_end(look, planned, test)
    return looks


def _refuse_dead_end(look: Look, events: int, test: GroupTest) -> None:
    """Refuse a futility bound far beyond the look's boundary for efficacy, since no trial would then go on.

    That happens when a conditional power, such as 0.2, is given in place of a hazard ratio.
    """
    if look.futility is None or look.boundary is None:
        return
    # With equal arms, a log hazard ratio has a standard error of about 2 / sqrt(events).
    rejects_from = look.boundary * 2 / math.sqrt(events)
    if _sought_sign(test) * _distance_from_null(look.futility, test) > max(rejects_from, math.log(_FAR_RATIO)):
        raise ValueError(
            f"futility = {look.futility:g} would end every trial at the look after {events:,} events, since a trial "
            "with so strong an effect already stops there for efficacy. futility is a hazard ratio, such as 1.0, and "
            "not a conditional power or a z"
        )


def _check_futility(futility: Any, n_interim: int) -> list[float | None]:
    """Return the bound of each interim look. A config cannot say None, so infinity means the same."""
    if futility is None:
        return [None] * n_interim
    if not n_interim:
        raise ValueError("futility belongs to interim looks, and the design has none; give Trial a list of events")
    bounds = list(futility) if is_list(futility) else [futility]
    if len(bounds) != n_interim:
        raise ValueError(
            f"futility must give a hazard ratio, or None, for each look but the last, which makes {n_interim}; "
            f"got {futility!r}"
        )
    return [None if bound in (None, math.inf) else check_positive("futility", bound) for bound in bounds]
