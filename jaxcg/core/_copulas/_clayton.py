"""The Clayton family: phi(u) = (u^-theta - 1) / theta."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcg.core._arithmetic import Arithmetic, off_zero
from jaxcg.core._copulas._base import Copula, log_step, minus_log_share


class Clayton(Copula):
    """The Clayton copula, with tau = theta / (theta + 2) in (-1, 1). Give `tau` or `theta`.

    Examples
    --------
    >>> Clayton(tau=0.5).theta
    2.0
    """

    family = "clayton"
    _ranges: ClassVar = {
        "tau": ("in (-1, 1)", lambda tau: abs(tau) < 1),
        "theta": ("finite and above -1", lambda theta: theta > -1),
    }

    @staticmethod
    def _tau_of(theta: Any) -> Any:
        return theta / (theta + 2)

    @staticmethod
    def _theta_of(tau: Any) -> Any:
        return 2 * tau / (1 - tau)

    def _log_range(self, log_n: Array) -> Array:
        # Below the limit for any negative theta, whose sign only plain arithmetic can carry.
        return (self.theta + 1) * log_n

    def _log_increment(self, at_risk: Array, size: Array) -> Array:
        theta = off_zero(self.theta)
        growth = theta * log_step(at_risk)
        log_ratio = jnp.maximum(growth, 0) + jnp.log(-jnp.expm1(-jnp.abs(growth)) / jnp.abs(theta))
        return theta * minus_log_share(at_risk, size) + log_ratio

    def _log_slope(self, at_risk: Array, size: Array) -> Array:
        return (self.theta + 1) * minus_log_share(at_risk, size)

    def _inverse(self, arithmetic: Arithmetic, total: Array) -> tuple[Array, Array]:
        theta = off_zero(self.theta)
        scaled = arithmetic.multiply(arithmetic.from_real(theta), total)
        # The pseudo-inverse is 0 from phi(0) = -1 / theta on, which the sum reaches only up to rounding.
        rounding = 1e-12 if total.dtype == jnp.float64 else 4e-6
        spent = scaled < jnp.where(theta < 0, rounding - 1, -jnp.inf)
        survival = arithmetic.real.exp(jnp.where(spent, -jnp.inf, arithmetic.log1p(scaled) * (-1 / theta)))
        base = arithmetic.add(scaled, arithmetic.from_real(jnp.ones_like(theta)))
        return survival, jnp.where(spent, arithmetic.zero, arithmetic.divide(arithmetic.from_real(survival), base))
