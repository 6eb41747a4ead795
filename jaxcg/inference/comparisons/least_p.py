"""Telling when a null distribution is too coarse for any p-value to be significant."""

import numpy as np

from jaxcg.core.engine.pvalues import reaches
from jaxcg.inference.resampling.calls import ALPHA_ROUNDING, warn_of_too_few_draws
from jaxcg.inference.results import GroupedResult
from jaxcg.runtime.wording import warn

USUAL_ALPHA = 0.05  # for a test that is given no level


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
    if extreme * (1 - ALPHA_ROUNDING) > alpha * len(null):
        warn(
            f"these subjects have only {len(null):,} labelings, and no p-value can be below {extreme:,}/{len(null):,}. "
            f"So nothing can be significant at {alpha:g}, whichever of them form the groups."
        )
