"""How a model declares its settings. The estimator's parameters, flags, study keys and saved file all follow.

A model's settings are a dataclass whose fields are ``Annotated[type, About(...)]``. A new one needs a default that
keeps the former behaviour, since older files and pickles lack it. Importing this loads no JAX, so help is instant.
"""

from collections.abc import Callable
from dataclasses import fields
from types import UnionType
from typing import Annotated, NamedTuple, TypeVar, get_args

from jaxcg.registry import FAMILIES


class About(NamedTuple):
    help: str
    choices: tuple[str, ...] = ()
    low: int = 1
    """The least value of a count."""
    high: int | None = None
    check: Callable[[object], object] | None = None
    """Gives the plain value of a setting that is no choice, real number or count, or raises ValueError."""


class Setting(NamedTuple):
    type: type | UnionType
    about: About
    default: object


AssumedFamily = Annotated[str, About("The copula assumed between event and censoring times.", FAMILIES)]
AssumedTau = Annotated[float, About("The assumed Kendall's tau of that copula; 0 is independent censoring.")]
MinSamplesLeaf = Annotated[int, About("The fewest subjects in a leaf.")]
MaxDepth = Annotated[int | None, About("The most splits above a leaf.", low=0)]


class ModelSettings:
    """The base of each model's dataclass, which has at least these two fields."""

    copula: str
    tau: float

    def _check_together(self) -> None:
        """Refuse values that passed their own checks, but are out of range or do not go together."""


SettingsT = TypeVar("SettingsT", bound=ModelSettings)


def declared_settings(model: type[ModelSettings]) -> dict[str, Setting]:
    declared = fields(model)  # type: ignore[arg-type]
    return {field.name: Setting._make((*get_args(field.type), field.default)) for field in declared}


def check_settings(model: type[SettingsT], /, **given: object) -> SettingsT:
    """A user's parameters as plain values, or a ValueError that names the one at fault. Other names are ignored."""
    from jaxcg.core.copulas.families import make_copula

    declared = declared_settings(model)
    settings = model(**{name: _checked(name, declared[name], given[name]) for name in declared if name in given})
    make_copula(settings.copula, settings.tau)
    settings._check_together()
    return settings


def _checked(name: str, setting: Setting, value: object) -> object:
    from jaxcg.runtime.checks.values import check_choice, check_count, check_real

    about = setting.about
    if about.check is not None:
        return about.check(value)
    if value is None and isinstance(None, setting.type):
        return None
    if about.choices:
        return check_choice(name, value, about.choices)
    if issubclass(float, setting.type):
        return check_real(name, value)
    return check_count(name, value, about.low, about.high)
