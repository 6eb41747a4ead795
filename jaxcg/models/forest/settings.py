"""A forest's settings, which the estimator, the command, the tree study and the saved file share.

A new setting needs a default that keeps the former behaviour, since older files and pickles lack it.
"""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

CRITERIA = ("cge", "logrank")
MAX_TREES = 100_000


@dataclass(repr=False, eq=False)
class ForestSettings:
    n_estimators: int = 200
    _: KW_ONLY
    criterion: str = "cge"
    copula: str = "clayton"
    tau: float = 0.0
    max_features: str | int | float | None = "sqrt"
    min_samples_leaf: int = 5
    max_depth: int | None = None

    def columns_drawn(self, n_columns: int) -> int:
        """How many of the columns each node tries."""
        wanted = self.max_features
        if isinstance(wanted, str):
            return math.isqrt(n_columns)
        if not isinstance(wanted, int):
            return max(1, int((wanted or 1) * n_columns))
        if wanted > n_columns:
            raise ValueError(f"max_features must be at most the number of covariates, {n_columns}; got {wanted}")
        return wanted


def _check_max_features(value: Any) -> str | int | float | None:
    if value is None or (isinstance(value, str) and value == "sqrt"):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1:
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Integral) and 0 < float(value) <= 1:
        return float(value)
    raise ValueError(
        f"max_features must be 'sqrt', a count from 1, a share above 0 and at most 1.0, or None for all; got {value!r}"
    )


def check_forest_settings(given: ForestSettings) -> ForestSettings:
    """A user's parameters as plain values, or a ValueError that names the one at fault."""
    # Imported here, so that the command can list its flags without JAX.
    from jaxcg.core.copulas.families import make_copula
    from jaxcg.registry import FAMILIES
    from jaxcg.runtime.checks.values import check_choice, check_count, check_real

    settings = ForestSettings(
        check_count("n_estimators", given.n_estimators, 1, MAX_TREES),
        criterion=check_choice("criterion", given.criterion, CRITERIA),
        copula=check_choice("copula", given.copula, FAMILIES),
        tau=check_real("tau", given.tau),
        max_features=_check_max_features(given.max_features),
        min_samples_leaf=check_count("min_samples_leaf", given.min_samples_leaf),
        max_depth=None if given.max_depth is None else check_count("max_depth", given.max_depth, 0),
    )
    make_copula(settings.copula, settings.tau)
    return settings
