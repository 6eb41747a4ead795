"""The question that a split asks of a subject, and how it reads."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Literal

import numpy as np

from jaxcg.models.common.covariates import UNSEEN, Covariate

Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class Rule:
    """A rule parts subjects into a lower and an upper side by one covariate.

    If it has neither a cut-off nor levels, everyone who has a value is lower and the missing are upper.
    """

    column: int
    cutoff: float | None
    """The largest value, or code of an ordered level, that goes to the lower side."""
    levels: tuple[tuple[int, ...], tuple[int, ...]] | None
    """The codes of a nominal column's levels on the lower side, and those on the upper side.

    In a saved tree, `UNSEEN` may stand for all the levels of the upper side.
    """
    missing: Side | None
    """The side that takes missing values, or None if no training subject at the node had one."""
    larger: Side
    """The side with more training subjects, which takes any level or missing value that the node did not see."""
    slack: float = 0.0
    """A margin above the cut-off, so that its own value stays lower after rounding to float32, as in a Stata file."""

    def is_lower(self, values: np.ndarray, covariate: Covariate) -> np.ndarray:
        """Which of a covariate's encoded values go to the lower side."""
        if self.levels is not None:
            lower = np.isin(values, self.levels[0])
            unknown = ~lower & ~np.isin(values, self.levels[1])
        else:
            bound = np.inf
            if self.cutoff is not None:
                bound = self.cutoff + self.slack
            lower = values <= bound
            unknown = (values == UNSEEN) & (covariate.kind == "ordered")
        lower[unknown] = self.larger == "lower"
        lower[np.isnan(values)] = (self.missing or self.larger) == "lower"
        return lower

    def describe(self, side: Side, covariate: Covariate) -> str:
        """The condition that one side meets, such as ``bili <= 1.9 or missing``."""
        if self.levels is not None:
            mine, others = self.levels
            if side == "upper":
                mine, others = others, mine
            if not mine:
                return f"{covariate.name} is missing"
            if not others:
                return f"{covariate.name} is not missing"
            condition = _level_condition(mine, others, covariate)
        elif self.cutoff is None:
            if side == "lower":
                return f"{covariate.name} is not missing"
            return f"{covariate.name} is missing"
        elif covariate.kind == "boolean":
            condition = "is false" if side == "lower" else "is true"
        else:
            if covariate.kind == "ordered":
                bound = covariate.levels[int(self.cutoff)]
            else:
                bound = _number(self.cutoff, self.slack)
            sign = "<=" if side == "lower" else ">"
            condition = f"{sign} {bound}"
        if self.missing == side:
            condition += " or missing"
        return f"{covariate.name} {condition}"


def _level_condition(mine: tuple[int, ...], others: tuple[int, ...], covariate: Covariate) -> str:
    """The condition that the levels `mine` meet. If they are many and lack only one level, it names that one."""
    if (len(mine) > 3 or UNSEEN in mine) and len(others) == 1:
        return f"!= {covariate.levels[others[0]]}"
    if len(mine) == 1:
        return f"= {covariate.levels[mine[0]]}"
    listed = ", ".join(covariate.levels[code] for code in mine)
    return f"in {{{listed}}}"


def _number(cutoff: float, slack: float) -> str:
    """A cut-off as text: as it was typed if that is short, or else the shortest number that splits the same way."""
    typed = f"{cutoff:.10g}"
    if float(typed) == cutoff:
        return typed
    for digits in range(1, 16):
        rounded = float(Context(digits, ROUND_CEILING).create_decimal(cutoff))
        if rounded <= cutoff + slack:
            return f"{rounded:.15g}"
    return repr(cutoff)
