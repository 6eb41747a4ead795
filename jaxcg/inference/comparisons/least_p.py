"""Telling when a null distribution is too coarse for any p-value to be significant."""

import math

import numpy as np

from jaxcg.core.engine.pvalues import reaches
from jaxcg.inference.results import GroupedResult
from jaxcg.runtime.wording import warn

USUAL_ALPHA = 0.05  # for a test that is given no level
_ROUNDING = 1e-9  # An alpha that was computed as 1 - level is a little off.


def warn_of_too_few_draws(n_draws: int, draws: str, alpha: float) -> None:
    """Warn if the least p of so many random `draws`, which are permutations or resamples, lies above alpha."""
    needed = math.ceil((1 - _ROUNDING) / alpha) - 1
    if n_draws < needed:
        warn(
            f"with {n_draws:,} {draws}, no p-value can be below 1/{n_draws + 1:,}. So nothing can be significant at "
            f"{alpha:g}, whatever the data, and an interval has no limits. Use at least {needed:,} {draws}."
        )


def warn_if_out_of_reach(result: GroupedResult, draws: str | None, alpha: float) -> None:
    """Warn if the test that gave this result could not have been significant. `draws` is the test's."""
    if draws is None:
        return
    fields = vars(result)
    null = fields["null_statistics"]
    if not fields.get("exact"):
        warn_of_too_few_draws(len(null), draws, alpha)
        return
    # Labelings that tie with the most extreme one, such as its mirror image, count towards its p.
    extreme = int(reaches(null, np.nanmax(null)).sum())
    if extreme * (1 - _ROUNDING) > alpha * len(null):
        warn(
            f"these subjects have only {len(null):,} labelings, and no p-value can be below {extreme:,}/{len(null):,}. "
            f"So nothing can be significant at {alpha:g}, whichever of them form the groups."
        )
