"""When a test may stop drawing, because its decision is certain or all but certain.

A test with B permutations rejects when at most c of them reach the observed statistic. If K of all B do, the count
among the first m is hypergeometric. A look rejects if so low a count is unlikely enough under K = c + 1, and accepts if
so high a count is under K = c. The looks are fixed, so no schedule or batch changes a decision.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcg.core.engine.pvalues import exceedance_budget, pvalue_of
from jaxcg.core.numerics.arithmetic import EitherArray

BLOCK = 64  # A test can stop after any multiple of so many labelings. The very first is the observed one.
MOST_LOOKS = 256  # The risk is shared among the looks, and arrays of one length need only one compilation.
REJECT, OPEN, ACCEPT = -1, 0, 1


class Looks(NamedTuple):
    """The counts at which a test stops with a small risk. Look k comes after (k + 1) * spacing labelings."""

    spacing: EitherArray
    reject: EitherArray
    """The largest count of exceedances that rejects at each look."""
    accept: EitherArray
    """The smallest count that accepts at each look."""


class Stopping(NamedTuple):
    """A rule for when a test may stop."""

    n_permutations: EitherArray
    budget: EitherArray
    """The most exceedances that reject. A test always stops once it has more."""
    looks: Looks | None = None
    """If there are no looks, a test that rejects runs to its end, and its count is exact."""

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
        """The exact p-value after a full run, and otherwise some p-value that gives the verdict, in the dtype of
        `like`.
        """
        count = jnp.where(verdict == ACCEPT, jnp.maximum(count, self.budget + 1), jnp.minimum(count, self.budget))
        return pvalue_of(count.astype(like.dtype), self.n_permutations)


@lru_cache(maxsize=64)
def stopping_rule(alpha: float, n_permutations: int, risk: float) -> Stopping:
    """Make a rule whose decision, for any data, differs from the full test's with a probability of at most `risk`."""
    budget = exceedance_budget(alpha, n_permutations)
    spacing = BLOCK * math.ceil(n_permutations / (BLOCK * MOST_LOOKS))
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
