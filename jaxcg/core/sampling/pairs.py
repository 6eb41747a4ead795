"""Draws from the copulas.

The formulas work on -log U and -log V, which are the unit exponential times that a survival simulation needs and
which stay accurate where U and V crowd against 0.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcg.core.copulas.base import Copula
from jaxcg.forks import refused_if_forked

F = TypeVar("F", bound=Callable[..., Any])
Pair = tuple[Float[Array, " n"], Float[Array, " n"]]


def default_streams(sampler: F) -> F:
    """Draw as JAX does by default. Under a caller's `jit`, JAX reads this setting when that function compiles."""

    @wraps(sampler)
    def pinned(*args: Any, **kwargs: Any) -> Any:
        with jax.threefry_partitionable(True):
            return sampler(*args, **kwargs)

    return cast(F, refused_if_forked(pinned))


def subject_keys(key: PRNGKeyArray, n: int) -> PRNGKeyArray:
    """One key a subject, so that a subject's draws do not depend on how many rows follow."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(n, dtype=jnp.uint32))


def spend(key: PRNGKeyArray) -> None:
    """Let JAX's check for a reused key see that a sampler has used this one, which `subject_keys` does not show.

    Nothing reads the split, so it is never computed.
    """
    jax.random.split(key)


def sample_exponentials(key: PRNGKeyArray, copula: Copula, n: int) -> Pair:
    """Draw (-log U, -log V): two unit exponential times whose survival functions the copula joins."""
    uniforms = jax.vmap(lambda subject_key: jax.random.uniform(subject_key, (4,)), out_axes=1)(subject_keys(key, n))
    # Half a step keeps every draw strictly inside (0, 1).
    uniforms += jnp.finfo(uniforms.dtype).eps / 2
    theta = jnp.asarray(copula.theta, uniforms.dtype)
    # A theta this small is independence to the last digit, and products with it would underflow.
    return copula._exponentials(uniforms, jnp.where(jnp.abs(theta) < jnp.finfo(theta.dtype).eps ** 2, 0, theta))


@default_streams
def sample_copula(key: PRNGKeyArray, copula: Copula, n: int) -> Pair:
    """Draw pairs of uniform variables from a copula.

    Parameters
    ----------
    key : PRNGKeyArray
        A JAX key.
    copula : Copula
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
    spend(key)
    x, y = sample_exponentials(key, copula, n)
    return jnp.exp(-x), jnp.exp(-y)
