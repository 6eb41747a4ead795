"""The Gumbel family: phi(u) = (-log u)^theta."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcg.core._arithmetic import Arithmetic
from jaxcg.core._copulas._base import Copula, log_step, minus_log_share


class Gumbel(Copula):
    """The Gumbel copula, with tau = 1 - 1 / theta in [0, 1). Give `tau` or `theta`.

    Examples
    --------
    >>> Gumbel(tau=0.5).theta
    2.0
    """

    family = "gumbel"
    _ranges: ClassVar = {
        "tau": ("in [0, 1)", lambda tau: (tau >= 0) & (tau < 1)),
        "theta": ("finite and at least 1", lambda theta: theta >= 1),
    }

    @staticmethod
    def _tau_of(theta: Any) -> Any:
        return 1 - 1 / theta

    @staticmethod
    def _theta_of(tau: Any) -> Any:
        return 1 / (1 - tau)

    def _log_range(self, log_n: Array) -> Array:
        return self.theta * log_n

    def _log_increment(self, at_risk: Array, size: Array) -> Array:
        before, step = minus_log_share(at_risk, size), log_step(at_risk)
        return self.theta * jnp.log(before + step) + jnp.log(-jnp.expm1(-self.theta * jnp.log1p(step / before)))

    def _log_slope(self, at_risk: Array, size: Array) -> Array:
        hazard = minus_log_share(at_risk, size)
        return jnp.log(self.theta) + jnp.where(self.theta == 1, 0, (self.theta - 1) * jnp.log(hazard)) + hazard

    def _inverse(self, arithmetic: Arithmetic, total: Array) -> tuple[Array, Array]:
        hazard = arithmetic.real.exp(arithmetic.log(total) * (1 / self.theta))
        survival = arithmetic.real.exp(-hazard)
        slope = arithmetic.divide(arithmetic.from_real(survival * hazard * (1 / self.theta)), total)
        return survival, jnp.where(survival > 0, slope, arithmetic.zero)
