"""The Frank family: phi(u) = -log(expm1(-theta u) / expm1(-theta))."""

import math
from fractions import Fraction
from functools import cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcg.core._arithmetic import Arithmetic, log_abs_expm1, off_zero
from jaxcg.core._copulas._base import Copula

_ROUNDS = 26  # each round of the search for theta cuts its error to a quarter or less


@cache
def _tau_series() -> np.ndarray:
    """The coefficients of tau / theta in theta^2, highest first, from the series of t / expm1(t)."""
    bernoulli = [Fraction(1)]  # B_m / m!
    for m in range(1, 37):
        bernoulli.append(-sum((b / math.factorial(m + 1 - j) for j, b in enumerate(bernoulli)), Fraction(0)))
    return np.array([float(4 * bernoulli[m] / (m + 1)) for m in range(36, 0, -2)])


class Frank(Copula):
    """The Frank copula, with tau in (-1, 1). Give `tau` or `theta`.

    Examples
    --------
    >>> round(Frank(tau=0.5).theta, 4)
    5.7363
    """

    family = "frank"
    _ranges: ClassVar = {"tau": ("in (-1, 1)", lambda tau: abs(tau) < 1), "theta": ("finite", np.isfinite)}

    @staticmethod
    def _tau_of(theta: Any) -> Any:
        xp: Any = jnp if isinstance(theta, jax.core.Tracer) else np
        # The Debye integral by its power series below 2, and by its exponential series above.
        small, large = xp.clip(theta, -2, 2), xp.maximum(xp.abs(theta), 2)
        near = small * xp.polyval(xp.asarray(_tau_series(), small.dtype), small**2)
        k, at = xp.arange(1, 21, dtype=small.dtype).reshape((1,) * large.ndim + (20,)), large[..., None]
        integral = math.pi**2 / 6 - (xp.exp(-k * at) * (at / k + 1 / k**2)).sum(-1)
        return xp.where(xp.abs(theta) < 2, near, xp.sign(theta) * (1 - 4 / large * (1 - integral / large)))

    @staticmethod
    def _theta_of(tau: Any) -> Any:
        traced = isinstance(tau, jax.core.Tracer)
        xp: Any = jnp if traced else np
        linear = xp.abs(tau) < 1e-9  # there theta = 9 tau to the last digit
        target = xp.where(linear, 0.5, xp.abs(tau))
        odds = target / (1 - target)

        def improve(_: Any, theta: Any) -> Any:
            # tau's odds are nearly proportional to theta: from theta / 9 up to theta / 4.
            reached = Frank._tau_of(theta)
            return xp.maximum(theta * odds * (1 - reached) / reached, 4 * odds)

        theta = 6 * odds
        if traced:
            theta = lax.fori_loop(0, _ROUNDS, improve, theta)
        else:
            for round_ in range(_ROUNDS):
                theta = improve(round_, theta)
        return xp.where(linear, 9 * tau, xp.sign(tau) * theta)

    def _log_range(self, log_n: Array) -> Array:
        return jnp.abs(self.theta) + log_n

    def _log_increment(self, at_risk: Array, size: Array) -> Array:
        rate = off_zero(self.theta) / size
        # The increment is log1p(ratio).
        log_ratio = log_abs_expm1(-rate) - log_abs_expm1(rate * (at_risk - 1))
        negligible = log_ratio < math.log(jnp.finfo(rate.dtype).eps)
        return jnp.where(negligible, log_ratio, jnp.log(jnp.logaddexp(log_ratio, 0)))

    def _log_slope(self, at_risk: Array, size: Array) -> Array:
        theta = off_zero(self.theta)
        return jnp.log(jnp.abs(theta)) - log_abs_expm1(theta * at_risk / size)

    def _inverse(self, arithmetic: Arithmetic, total: Array) -> tuple[Array, Array]:
        theta = off_zero(self.theta)
        # ratio = expm1(|theta| S), arranged so that nothing is subtracted for either sign of theta.
        below = arithmetic.add(arithmetic.expm1(total), arithmetic.from_log(jnp.minimum(-theta, 0)))
        ratio = arithmetic.divide(arithmetic.from_log(log_abs_expm1(-theta)), below)
        survival = jnp.minimum(arithmetic.log1p(ratio) * (1 / jnp.abs(theta)), 1)
        # The slope is expm1(theta S) / theta.
        one = arithmetic.from_real(jnp.ones_like(theta))
        slope = jnp.where(theta > 0, ratio, arithmetic.divide(ratio, arithmetic.add(ratio, one)))
        return survival, arithmetic.multiply(slope, arithmetic.from_real(1 / jnp.abs(theta)))
