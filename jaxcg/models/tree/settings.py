"""A tree's settings."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from jaxcg.models.common.settings import About, AssumedFamily, AssumedTau, MaxDepth, MinSamplesLeaf, ModelSettings


@dataclass(repr=False, eq=False)
class TreeSettings(ModelSettings):
    criterion: Annotated[str, About("The test that chooses splits.", ("cge", "logrank", "rmst"))] = "cge"
    _: KW_ONLY
    copula: AssumedFamily = "clayton"
    tau: AssumedTau = 0.0
    p_threshold: Annotated[float, About("Split only at a p-value below this.")] = 0.01
    n_permutations: Annotated[int, About("Number of permutations.")] = 1000
    min_samples_leaf: MinSamplesLeaf = 10
    max_depth: MaxDepth = None
    max_censored_share: Annotated[float, About("The most censoring in a child.")] = 1.0
    max_cutoffs: Annotated[int | None, About("The most cut-offs tried for a column.")] = 255
    tie_break: Annotated[str, About("Which split wins at equal p.", ("strongest", "first"))] = "strongest"
    adjust: Annotated[str | None, About("Correct p for the search over all splits.", ("max_t",))] = None
    merge_threshold: Annotated[float | None, About("Join leaves into risk groups that differ at this level.")] = None

    def _check_together(self) -> None:
        from jaxcg.runtime.checks.values import check_permutations  # which loads JAX

        check_permutations(self.n_permutations)
        if not 0 <= self.max_censored_share <= 1:
            raise ValueError(f"max_censored_share must be from 0 to 1; got {self.max_censored_share:g}")
        smallest = 1 / (self.n_permutations + 1)
        permutes = self.criterion != "logrank"
        for name, drawn in (("p_threshold", permutes or self.adjust), ("merge_threshold", permutes)):
            if (threshold := getattr(self, name)) is None:
                continue
            if not 0 < threshold <= 1:
                raise ValueError(f"{name} must be above 0 and at most 1; got {threshold:g}")
            if drawn and smallest >= threshold:
                raise ValueError(
                    f"{name}={threshold:g} can never be reached with n_permutations={self.n_permutations}: "
                    f"a split needs p below it, and the smallest p is {smallest:.3g}. "
                    f"Use at least {_fewest_permutations(threshold)} permutations, or a larger threshold"
                )


def _fewest_permutations(threshold: float) -> int:
    count = math.floor(min(1 / threshold, 1e18))
    return count if 1 / (count + 1) < threshold else count + 1
