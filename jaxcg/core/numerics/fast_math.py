"""Exponentials and logarithms as short polynomials that XLA's CPU back end vectorises.

XLA calls the scalar C library for some float64 functions, and its own `exp` divides. These versions are
accurate to a few units in the last place for normal numbers, and several times faster in a streaming loop.
"""

import math
from collections.abc import Sequence
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial


@cache
def economised(series: tuple[float, ...], low: float, high: float, terms: int) -> list:
    """The first `terms` terms that best stand in for a longer power series on [low, high]."""
    short = Polynomial(series).convert(kind=Chebyshev, domain=[low, high]).truncate(terms)
    return short.convert(kind=Polynomial).coef.tolist()


EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in range(1, 16))  # (2^x - 1) / x
_ATANH = tuple(2 / k for k in range(1, 25, 2))  # 2 atanh(x) / x, in x^2
# So many terms of each series reach the last digit of a float of so many bits.
_EXP2_TERMS = {32: 6, 64: 11}
_ATANH_TERMS = {32: 4, 64: 7}


def _polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """Estrin's scheme: a shallow tree of products, where Horner's is one long chain that stalls the CPU."""
    terms: list = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        unpaired = terms[2 * len(pairs) :]
        terms = pairs + unpaired
        x = x * x
    return terms[0]


def _split_exp(x: Array) -> tuple[Array, Array]:
    """A power of two and a small excess, with exp(x) = power * (1 + excess)."""
    info = jnp.finfo(x.dtype)
    doublings = jnp.clip(x * (1 / math.log(2)), 1 - info.maxexp, info.maxexp)
    whole = lax.round(doublings, lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = doublings - whole
    excess = rest * _polynomial(rest, economised(EXP2, -0.5, 0.5, _EXP2_TERMS[info.bits]))
    # Adding 2^nmant leaves the biased exponent in the low bits, with no conversion to an integer.
    exponent = lax.bitcast_convert_type(whole + (2.0**info.nmant + info.maxexp - 1), f"int{info.bits}")
    return lax.bitcast_convert_type(exponent << info.nmant, x.dtype), excess


def exp(x: Array) -> Array:
    """The exponential function."""
    power, excess = _split_exp(x)
    return power * (1 + excess)


def expm1(x: Array) -> Array:
    """exp(x) - 1, with all its digits for a small x."""
    power, excess = _split_exp(x)
    return jnp.where(power == 1, excess, power * (1 + excess) - 1)


def _log(x: Array, x_minus_one: Array) -> Array:
    """log(x) for x > 0, from x = 2^k m with m in [sqrt(1/2), sqrt(2)) and the series of atanh."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(x, f"int{info.bits}")
    k = (bits - np.asarray(math.sqrt(0.5), x.dtype).view(bits.dtype)) >> info.nmant
    excess = jnp.where(k == 0, x_minus_one, lax.bitcast_convert_type(bits - (k << info.nmant), x.dtype) - 1)
    s = excess / (2 + excess)
    series = economised(_ATANH, 0, (3 - math.sqrt(8)) ** 2, _ATANH_TERMS[info.bits])
    finite = k.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * _polynomial(s * s, series)
    return jnp.where(x == jnp.inf, x, finite)


def log(x: Array) -> Array:
    """The natural logarithm, for x of at least 0."""
    return jnp.where(x == 0, -jnp.inf, _log(x, x - 1))


def log1p(x: Array) -> Array:
    """log(1 + x), with all its digits for a small x."""
    return _log(1 + x, x)
