"""A tree's settings. The estimator, its flags, the tree study's keys and the saved file all follow from this list.

A new setting needs a default that keeps the former behaviour, since older files and pickles lack it.
"""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import Annotated, Any, NamedTuple, get_args

from jaxcg.registry import FAMILIES


class About(NamedTuple):
    help: str
    choices: tuple[str, ...] = ()
    low: int = 1
    """The least value of a count."""


@dataclass(repr=False, eq=False)
class TreeSettings:
    criterion: Annotated[str, About("The test that chooses splits.", ("cge", "logrank", "rmst"))] = "cge"
    _: KW_ONLY
    copula: Annotated[str, About("The copula assumed between event and censoring times.", FAMILIES)] = "clayton"
    tau: Annotated[float, About("Its Kendall's tau.")] = 0.0
    p_threshold: Annotated[float, About("Split only at a p-value below this.")] = 0.01
    n_permutations: Annotated[int, About("Number of permutations.")] = 1000
    min_samples_leaf: Annotated[int, About("The fewest subjects in a leaf.")] = 10
    max_depth: Annotated[int | None, About("The most splits above a leaf.", low=0)] = None
    max_censored_share: Annotated[float, About("The most censoring in a child.")] = 1.0
    max_cutoffs: Annotated[int | None, About("The most cut-offs tried for a column.")] = 255
    tie_break: Annotated[str, About("Which split wins at equal p.", ("strongest", "first"))] = "strongest"
    adjust: Annotated[str | None, About("Correct p for the search over all splits.", ("max_t",))] = None
    merge_threshold: Annotated[float | None, About("Join leaves into risk groups that differ at this level.")] = None


class Setting(NamedTuple):
    type: Any
    about: About
    default: Any


SETTINGS = {field.name: Setting._make((*get_args(field.type), field.default)) for field in fields(TreeSettings)}


def check_settings(**given: Any) -> TreeSettings:
    """A user's parameters as plain values, or a ValueError that names the one at fault."""
    # Imported here, so that the command can list its flags without JAX.
    from jaxcg.core.copulas.families import make_copula
    from jaxcg.runtime.checks.values import check_choice, check_count, check_permutations, check_real

    def checked(name: str, value: Any) -> Any:
        kind, about, _ = SETTINGS[name]
        if value is None and isinstance(None, kind):
            return None
        if about.choices:
            return check_choice(name, value, about.choices)
        return check_real(name, value) if issubclass(float, kind) else check_count(name, value, about.low)

    settings = TreeSettings(**{name: checked(name, given[name]) for name in SETTINGS if name in given})
    make_copula(settings.copula, settings.tau)
    check_permutations(settings.n_permutations)
    if not 0 <= settings.max_censored_share <= 1:
        raise ValueError(f"max_censored_share must be from 0 to 1; got {settings.max_censored_share:g}")
    smallest = 1 / (settings.n_permutations + 1)
    permutes = settings.criterion != "logrank"
    for name, drawn in (("p_threshold", permutes or settings.adjust), ("merge_threshold", permutes)):
        if (threshold := getattr(settings, name)) is None:
            continue
        if not 0 < threshold <= 1:
            raise ValueError(f"{name} must be above 0 and at most 1; got {threshold:g}")
        if drawn and smallest >= threshold:
            raise ValueError(
                f"{name}={threshold:g} can never be reached with n_permutations={settings.n_permutations}: "
                f"a split needs p below it, and the smallest p is {smallest:.3g}. "
                f"Use at least {_fewest_permutations(threshold)} permutations, or a larger threshold"
            )
    return settings


def _fewest_permutations(threshold: float) -> int:
    count = math.floor(min(1 / threshold, 1e18))
    return count if 1 / (count + 1) < threshold else count + 1
