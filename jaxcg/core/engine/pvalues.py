"""P-values and critical values from a null distribution. The functions take NumPy and JAX arrays alike."""

import math

import numpy as np

from jaxcg.core.numerics.arithmetic import EitherArray


def tie_floor(value: EitherArray) -> EitherArray:
    """The least statistic that counts as at least `value`: rounding must not split exact ties."""
    relative, absolute = 1e-5, 1e-6
    if value.dtype == np.float64:
        relative, absolute = 1e-10, 1e-13
    sign = (2 * (value > 0) - 1).astype(value.dtype)
    return value * (1 - relative * sign) - absolute


def reaches(null: EitherArray, observed: EitherArray) -> EitherArray:
    """Whether each null value reaches the observed one. An undefined value does, so it can only raise the p-value."""
    return ~(null < tie_floor(observed))


def pvalue_of(exceedances: EitherArray, n_permutations: EitherArray) -> EitherArray:
    """(1 + exceedances) / (1 + n_permutations), for a floating-point count."""
    # XLA would multiply by the rounded reciprocal of a constant, and 10 / 200 would miss p <= 0.05.
    return (1 + exceedances) / ((1 + exceedances) + abs(n_permutations - exceedances))


def pvalue_and_error(observed: EitherArray, null: EitherArray) -> tuple[EitherArray, EitherArray]:
    """The p-value and its Monte Carlo standard error."""
    pvalue = pvalue_of(reaches(null, observed).sum().astype(null.dtype), len(null))
    return pvalue, (pvalue * (1 - pvalue) / len(null)) ** 0.5


def exceedance_budget(alpha: float, n_permutations: int) -> int:
    """The most exceedances with which p <= alpha, by the very numbers that callers compare."""
    budget = min(int(alpha * (n_permutations + 1)), n_permutations)
    while budget >= 0 and pvalue_of(budget, n_permutations) > alpha:
        budget -= 1
    return budget


def critical_value(null: EitherArray, level: float) -> EitherArray:
    """The value above which a statistic has p <= 1 - level. It is infinite if no p can be that small."""
    xp = null.__array_namespace__()
    rank = math.floor((1 - level) * (len(null) + 1) + 1e-9)
    if rank == 0:
        return xp.full((), math.inf, dtype=null.dtype)
    return xp.sort(null)[-min(rank, len(null))]
