"""A tree's parameters, checked."""

import math
from dataclasses import dataclass
from typing import Any

from jaxcg.core._copulas import FAMILIES, Copula, make_copula
from jaxcg.inference._checks import check_count, check_permutations, check_real


@dataclass(frozen=True)
class Settings:
    """The parameters of `jaxcg.SurvivalTree`, but for its seed, as plain values. Make one with `check_settings`."""

    criterion: str
    copula: str
    tau: float
    p_threshold: float
    n_permutations: int
    min_samples_leaf: int
    max_depth: int | None
    max_censored_share: float
    max_cutoffs: int | None
    tie_break: str
    adjust: str | None

    def make_copula(self) -> Copula:
        """The assumed copula."""
        return make_copula(self.copula, tau=self.tau)


def check_settings(**given: Any) -> Settings:
    """Settings from a user's parameters, or a ValueError that names the one at fault."""
    settings = Settings(
        criterion=_choice("criterion", given["criterion"], ("cge", "logrank")),
        copula=_choice("copula", given["copula"], tuple(FAMILIES)),
        tau=check_real("tau", given["tau"]),
        p_threshold=check_real("p_threshold", given["p_threshold"]),
        n_permutations=check_permutations(given["n_permutations"]),
        min_samples_leaf=check_count("min_samples_leaf", given["min_samples_leaf"]),
        max_depth=_optional_count("max_depth", given["max_depth"], low=0),
        max_censored_share=check_real("max_censored_share", given["max_censored_share"]),
        max_cutoffs=_optional_count("max_cutoffs", given["max_cutoffs"], low=1),
        tie_break=_choice("tie_break", given["tie_break"], ("strongest", "first")),
        adjust=_choice("adjust", given["adjust"], (None, "max_t")),
    )
    settings.make_copula()  # checks tau against the family
    if not 0 < settings.p_threshold <= 1:
        raise ValueError(f"p_threshold must be above 0 and at most 1; got {settings.p_threshold:g}")
    if not 0 <= settings.max_censored_share <= 1:
        raise ValueError(f"max_censored_share must be from 0 to 1; got {settings.max_censored_share:g}")
    smallest = 1 / (settings.n_permutations + 1)
    if (settings.criterion == "cge" or settings.adjust) and smallest >= settings.p_threshold:
        raise ValueError(
            f"p_threshold={settings.p_threshold:g} can never be reached with n_permutations={settings.n_permutations}: "
            f"a split needs p below it, and the smallest p is {smallest:.3g}. "
            f"Use at least {_fewest_permutations(settings.p_threshold)} permutations, or a larger threshold"
        )
    return settings


def _fewest_permutations(threshold: float) -> int:
    count = math.floor(min(1 / threshold, 1e18))
    return count if 1 / (count + 1) < threshold else count + 1


def _choice(name: str, value: Any, choices: tuple[str | None, ...]) -> Any:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def _optional_count(name: str, value: Any, low: int) -> int | None:
    return None if value is None else check_count(name, value, low=low)
