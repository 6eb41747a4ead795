"""Draws from the copulas.

The formulas work on -log U and -log V, which are the unit exponential times that a survival simulation needs and
which stay accurate where U and V crowd against 0.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcg.core._copulas import Copula

Pair = tuple[Float[Array, " n"], Float[Array, " n"]]
Uniforms = Float[Array, "4 n"]


def _independence(uniforms: Uniforms, theta: Array) -> Pair:
    return -jnp.log(uniforms[0]), -jnp.log(uniforms[1])


def _clayton(uniforms: Uniforms, theta: Array) -> Pair:
    """Invert the distribution of V given U."""
    x, w = _independence(uniforms, theta)
    safe = jnp.where(theta == 0, 1, theta)
    growth = jnp.expm1(w * safe / (1 + safe))
    # exp(theta x) overflows under strong positive dependence, so that side stays in logs.
    scaled = jnp.where(
        safe > 0, jnp.logaddexp(0, safe * x + jnp.log(jnp.abs(growth))), jnp.log1p(jnp.exp(safe * x) * growth)
    )
    return x, jnp.where(theta == 0, w, scaled / safe)


def _frank(uniforms: Uniforms, theta: Array) -> Pair:
    """Invert the distribution of V given U."""
    u, w = uniforms[:2]
    safe = jnp.where(theta == 0, 1, theta)
    rest = jnp.log1p(-w) - safe * u
    log_denominator = jnp.logaddexp(jnp.log(w), rest)
    ratio = jnp.exp(jnp.log(w) - log_denominator) * jnp.expm1(-safe)
    # The difference of logs cancels when the ratio is small; the ratio overflows or rounds to -1 when it is not.
    scaled = jnp.where(jnp.abs(ratio) < 0.5, jnp.log1p(ratio), jnp.logaddexp(jnp.log(w) - safe, rest) - log_denominator)
    v = jnp.where(theta == 0, w, -scaled / safe)
    return -jnp.log(u), -jnp.log(jnp.minimum(v, 1))


def _gumbel(uniforms: Uniforms, theta: Array) -> Pair:
    """Split -log C(U, V), a mixture of one and two unit exponentials, at a uniform point."""
    first, second = _independence(uniforms, theta)
    radius = first + jnp.where(uniforms[2] * theta < 1, second, 0)
    return radius * jnp.exp(jnp.log(uniforms[3]) / theta), radius * jnp.exp(jnp.log1p(-uniforms[3]) / theta)


_SAMPLERS: dict[str, Callable[[Uniforms, Array], Pair]] = {
    "independence": _independence,
    "clayton": _clayton,
    "frank": _frank,
    "gumbel": _gumbel,
}


def subject_keys(key: PRNGKeyArray, n: int) -> PRNGKeyArray:
    """One key a subject, so that a subject's draws do not depend on how many rows follow."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(n, dtype=jnp.uint32))


def sample_exponentials(key: PRNGKeyArray, copula: Copula, n: int) -> Pair:
    """Draw (-log U, -log V): two unit exponential times whose survival functions the copula joins."""
    uniforms = jax.vmap(lambda own: jax.random.uniform(own, (4,)), out_axes=1)(subject_keys(key, n))
    # Half a step keeps every draw strictly inside (0, 1).
    uniforms += jnp.finfo(uniforms.dtype).eps / 2
    theta = jnp.asarray(copula.theta, uniforms.dtype)
    # A theta this small is independence to the last digit, and products with it would underflow.
    return _SAMPLERS[copula.family](uniforms, jnp.where(jnp.abs(theta) < jnp.finfo(theta.dtype).eps ** 2, 0, theta))


def sample_copula(key: PRNGKeyArray, copula: Copula, n: int) -> Pair:
    """Draw pairs of uniform variables from a copula.

    Parameters
    ----------
    key : PRNGKeyArray
        A JAX key.
    copula : Clayton, Frank, Gumbel or Independence
        Its parameter may be traced.
    n : int
        The number of pairs; static under ``jit``. A larger ``n`` extends the sample and keeps its first pairs.

    Returns
    -------
    u, v : Array
        Each of shape ``(n,)``, in JAX's default float type.

    Examples
    --------
    >>> import jax, jaxcg
    >>> u, v = jaxcg.core.sample_copula(jax.random.key(0), jaxcg.Clayton(tau=0.5), 100)
    >>> u.shape
    (100,)
    """
    x, y = sample_exponentials(key, copula, n)
    return jnp.exp(-x), jnp.exp(-y)
