"""When a test may stop drawing, because its decision is certain or all but certain.

A test with B permutations rejects when at most c of them reach the observed statistic. If K of all B do, the count
among the first m is hypergeometric. A look rejects if so low a count is unlikely enough under K = c + 1, and accepts if
so high a count is under K = c. The looks are fixed, so no schedule or batch changes a decision.
"""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcg.core.engine.pvalues import exceedance_budget, pvalue_of
from jaxcg.core.numerics.arithmetic import EitherArray

BLOCK = 64  # labelings, of which the very first is the observed one
MOST_LOOKS = 256
REJECT, OPEN, ACCEPT = -1, 0, 1


class Looks(NamedTuple):
    """Look k comes after (k + 1) * spacing labelings."""

    spacing: EitherArray
    reject: EitherArray
    """The largest count that rejects."""
    accept: EitherArray
    """The smallest that accepts."""


class Stopping(NamedTuple):
    n_permutations: EitherArray
    budget: EitherArray
    """The most exceedances that reject. A test always stops once it has more."""
    looks: Looks | None = None
    """Without them, a test that rejects runs to its end, and its count is exact."""

    def verdict(self, count: Array, drawn: ArrayLike) -> Array:
        """REJECT, ACCEPT or OPEN, with `count` exceedances among the labelings numbered below `drawn`."""
        left = jnp.maximum(self.n_permutations + 1 - drawn, 0)
        accepts = count > self.budget
        rejects = left == 0
        if self.looks is not None:
            look, past = jnp.divmod(drawn, self.looks.spacing)
            is_look = (past == 0) & (left > 0)
            reject, accept = (jnp.asarray(bound)[jnp.clip(look - 1, 0, MOST_LOOKS - 1)] for bound in self.looks[1:])
            accepts |= is_look & (count >= accept)
            rejects = (count + left <= self.budget) | is_look & (count <= reject)
        return jnp.where(accepts, ACCEPT, jnp.where(rejects, REJECT, OPEN)).astype(jnp.int32)

    def pvalue(self, count: Array, verdict: Array, like: Array) -> Array:
        """The exact one after a full run, and otherwise one that gives the verdict. It takes the dtype of `like`."""
        count = jnp.where(verdict == ACCEPT, jnp.maximum(count, self.budget + 1), jnp.minimum(count, self.budget))
        return pvalue_of(count.astype(like.dtype), self.n_permutations)


@lru_cache(maxsize=64)
def stopping_rule(alpha: float, n_permutations: int, risk: float) -> Stopping:
    """For any data, its decision differs from that of the full test with a probability of at most `risk`."""
    budget = exceedance_budget(alpha, n_permutations)
    spacing = BLOCK * -(-n_permutations // (BLOCK * MOST_LOOKS))
    drawn = np.arange(spacing, n_permutations + 1, spacing) - 1  # permutations at each look
    reject = np.full(MOST_LOOKS, -1, np.int32)
    accept = np.full(MOST_LOOKS, budget + 1, np.int32)
    if risk and len(drawn):
        from scipy.stats import hypergeom  # only here: the import takes longer than a small study

        counts = np.arange(budget + 1)
        for look, m in enumerate(drawn):
            too_low = np.exp(hypergeom.logpmf(counts, n_permutations, budget + 1, m)).cumsum()
            too_high = np.exp(hypergeom.logpmf(counts, n_permutations, budget, m))[::-1].cumsum()
            reject[look] = np.sum(too_low <= risk / len(drawn)) - 1
            accept[look] = budget + 1 - np.sum(too_high <= risk / len(drawn))
    return Stopping(n_permutations, budget, Looks(np.int32(spacing), reject, accept))
