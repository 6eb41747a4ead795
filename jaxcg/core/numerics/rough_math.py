"""Float32 exponentials and logarithms to five digits, for the screen: shorter than `fast_math`, with no division."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcg.core.numerics.fast_math import EXP2, economised

_LOG2 = tuple((-1) ** k / ((k + 1) * math.log(2)) for k in range(30))  # log2(1 + x) / x


def _horner(x: Array, coefficients: list[float]) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2::-1]:
        total = (total + coefficient) * x
    return total


def _split_exp2(x: Array) -> tuple[Array, Array]:
    """A power of two and a small excess, with 2^x = power * (1 + excess)."""
    x = jnp.where(x < -127, -127, x)
    x = jnp.where(x > 128, 128, x)
    whole = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    exponent = lax.bitcast_convert_type(whole + (2.0**23 + 127), jnp.int32)
    return lax.bitcast_convert_type(exponent << 23, jnp.float32), _horner(x - whole, economised(EXP2, -0.5, 0.5, 5))


def exp2(x: Array) -> Array:
    """Two to the power of x."""
    power, excess = _split_exp2(x)
    return power * (1 + excess)


def exp(x: Array) -> Array:
    """The exponential function."""
    return exp2(x * math.log2(math.e))


def expm1(x: Array) -> Array:
    """exp(x) - 1, with five digits even for a small x."""
    power, excess = _split_exp2(x * math.log2(math.e))
    return jnp.where(power == 1, excess, power * (1 + excess) - 1)


def log2_1p(x: Array) -> Array:
    """log2(1 + x) for x > -1, from 1 + x = 2^k (1 + excess)."""
    k = (lax.bitcast_convert_type(1 + x, jnp.int32) - np.float32(math.sqrt(0.5)).view(np.int32)) >> 23
    scale = lax.bitcast_convert_type((127 - k) << 23, jnp.float32)
    series = economised(_LOG2, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 6)
    return jnp.where(k > 126, jnp.inf, k.astype(jnp.float32) + _horner(x * scale + (scale - 1), series))


def log1p(x: Array) -> Array:
    """log(1 + x), with five digits even for a small x."""
    return log2_1p(x) * math.log(2)
