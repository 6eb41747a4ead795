"""Random words from integer hashes, which on a CPU are many times faster than `jax.random`. Seeds rely on them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, UInt32


def key_words(key: PRNGKeyArray, stratum: ArrayLike | None = None) -> UInt32[Array, " 4"]:
    """The 128 bits that stand for a key in every hashed draw. Each stratum but the first has others."""
    if stratum is not None:
        return jnp.where(stratum == 0, key_words(key), key_words(jax.random.fold_in(key, stratum)))
    with jax.threefry_partitionable(True):  # JAX's default; the other setting gives other bits
        return jax.random.bits(key, (4,), jnp.uint32)


def mix(x: Array) -> Array:
    """A bijection of 32-bit words with low avalanche bias (constants from the public-domain Hash Prospector)."""
    x = (x ^ (x >> 16)) * np.uint32(0x21F0AAAD)
    x = (x ^ (x >> 15)) * np.uint32(0x735A2D97)
    return x ^ (x >> 15)


def offset_and_stride(words: UInt32[Array, " 4"], number: Array) -> tuple[Array, Array]:
    """Numbered SplitMix-style streams, whose i-th word is `mix(offset + i * stride)`. The stride is odd."""
    offset, stride = (mix(mix(number.astype(jnp.uint32) + words[i]) ^ words[i + 1]) for i in (0, 2))
    return offset, stride | 1
