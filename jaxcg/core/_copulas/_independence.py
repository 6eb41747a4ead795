"""The independence copula: phi(u) = -log u."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcg.core._arithmetic import Arithmetic
from jaxcg.core._copulas._base import Copula, log_step, minus_log_share


class Independence(Copula):
    """Independent censoring, under which the copula-graphic estimator is Kaplan-Meier's.

    Examples
    --------
    >>> Independence().tau
    0.0
    """

    family = "independence"

    def __init__(self) -> None:
        vars(self).update(tau=0.0, theta=0.0)

    def __repr__(self) -> str:
        return "Independence()"

    @staticmethod
    def _tau_of(theta: Any) -> Any:
        return theta

    @staticmethod
    def _theta_of(tau: Any) -> Any:
        return tau

    def _log_range(self, log_n: Array) -> float:
        return 0.0

    def _log_increment(self, at_risk: Array, size: Array) -> Array:
        return jnp.log(log_step(at_risk))

    def _log_slope(self, at_risk: Array, size: Array) -> Array:
        return minus_log_share(at_risk, size)

    def _inverse(self, arithmetic: Arithmetic, total: Array) -> tuple[Array, Array]:
        survival = arithmetic.real.exp(-arithmetic.to_real(total))
        return survival, arithmetic.from_real(survival)
