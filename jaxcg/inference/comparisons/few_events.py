"""Telling when the RMST test is known to reject too often. docs/unequal-censoring.md has the measurements."""

import warnings

import numpy as np

from jaxcg.core.copulas.base import Copula
from jaxcg.runtime.checks.cohort import Cohort

_STRONG_TAU = 0.6  # the level held at 0.5, and failed at 0.75
_FEW_EVENTS = 25
_HEAVY_SHARE = 0.7  # of drop-outs among a group's events and drop-outs
_UNEQUAL_SHARES = 0.25  # with equal censoring, a permutation test is exact


class FewEventsWarning(UserWarning):
    """A group's curve rests on few events, many drop-outs and a strong dependence, so the test may reject too often."""


def warn_of_few_events(data: Cohort, copula: Copula) -> None:
    events, dropouts = np.array([data.per_group(flags) for flags in (data.event, ~data.event & ~data.administrative)])
    shares = dropouts / np.maximum(events + dropouts, 1)
    thin = (events < _FEW_EVENTS) & (shares >= max(_HEAVY_SHARE, shares.min() + _UNEQUAL_SHARES))
    if copula.tau >= _STRONG_TAU and thin.any():
        at = int(thin.argmax())
        warnings.warn(
            f"group {data.labels[at]!r} has only {events[at]} events beside {dropouts[at]} drop-outs. With a tau as "
            f"large as {copula.tau:g}, the RMST test rejected 7% to 18% of true nulls at the 5% level on such data, "
            "so distrust a p-value near the limit.",
            FewEventsWarning,
            stacklevel=4,
        )
