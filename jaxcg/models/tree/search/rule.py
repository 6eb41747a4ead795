"""The question that a split asks of a subject, and how it reads."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Literal

import numpy as np

from jaxcg.models.common.covariates import UNSEEN, Covariate

Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class Rule:
    """Parts subjects into a lower and an upper side by one covariate.

    With neither a cut-off nor levels, everyone who has a value is lower and the missing are upper.
    """

    column: int
    cutoff: float | None  # values or ordered codes up to this one are lower
    levels: tuple[tuple[int, ...], tuple[int, ...]] | None  # a nominal column's lower and upper codes
    missing: Side | None  # None if no subject at the node was missing
    larger: Side  # takes whatever the node did not see
    slack: float = 0.0  # the cut-off's own value stays lower after a trip through float32, as in a Stata file

    def is_lower(self, values: np.ndarray, covariate: Covariate) -> np.ndarray:
        """Which of a covariate's encoded values go to the lower side."""
        if self.levels is not None:
            lower = np.isin(values, self.levels[0])
            unknown = ~lower & ~np.isin(values, self.levels[1])
        else:
            lower = values <= (np.inf if self.cutoff is None else self.cutoff + self.slack)
            unknown = (values == UNSEEN) & (covariate.kind == "ordered")
        lower[unknown] = self.larger == "lower"
        lower[np.isnan(values)] = (self.missing or self.larger) == "lower"
        return lower

    def describe(self, side: Side, covariate: Covariate) -> str:
        """The condition that one side meets, such as ``bili <= 1.9 or missing``."""
        name = covariate.name
        if self.levels is not None:
            mine, others = self.levels if side == "lower" else self.levels[::-1]
            if not mine or not others:
                return f"{name} is {'not ' if mine else ''}missing"
            negated = len(mine) > 3 and len(others) == 1
            listed = [covariate.levels[code] for code in (others if negated else mine)]
            condition = f"{'!=' if negated else '='} {listed[0]}" if len(listed) == 1 else f"in {{{', '.join(listed)}}}"
        elif self.cutoff is None:
            return f"{name} is {'not ' if side == 'lower' else ''}missing"
        elif covariate.kind == "boolean":
            condition = "is false" if side == "lower" else "is true"
        else:
            bound = (
                covariate.levels[int(self.cutoff)] if covariate.kind == "ordered" else _number(self.cutoff, self.slack)
            )
            condition = f"{'<=' if side == 'lower' else '>'} {bound}"
        return f"{name} {condition}{' or missing' if self.missing == side else ''}"


def _number(cutoff: float, slack: float) -> str:
    """A cut-off as it was typed if it is short. Otherwise the shortest number that parts the subjects as it does."""
    if float(typed := f"{cutoff:.10g}") == cutoff:
        return typed
    for digits in range(1, 16):
        rounded = float(Context(digits, ROUND_CEILING).create_decimal(cutoff))
        if rounded <= cutoff + slack:
            return f"{rounded:.15g}"
    return repr(cutoff)
