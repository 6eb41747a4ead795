"""How a model declares its settings, from which its parameters, flags, study keys and saved file all follow.

A model's settings are a dataclass whose fields are ``Annotated[type, About(...)]``. A new setting needs a default that
keeps the former behaviour, since older files and pickles lack it. Importing this loads no JAX, so help is instant.
"""

from typing import Annotated, TypeVar

from jaxcg.registry import FAMILIES
from jaxcg.runtime.checks.options import About, Declared, declared_options

# These settings are shared by several models.


AssumedFamily = Annotated[str, About("The copula assumed between event and censoring times.", choices=FAMILIES)]
AssumedTau = Annotated[float, About("The assumed Kendall's tau of that copula; 0 is independent censoring.", "TAU")]
MinSamplesLeaf = Annotated[int, About("The fewest subjects in a leaf.", "N")]
MaxDepth = Annotated[int | None, About("The most splits above a leaf.", "N", low=0)]


class ModelSettings:
    """The base of each model's dataclass, which has at least these two fields."""

    copula: str
    tau: float

    def _check_together(self) -> None:
        """Refuse values that passed their own checks, but are out of range or do not go together."""


SettingsT = TypeVar("SettingsT", bound=ModelSettings)


def declared_settings(model: type[ModelSettings]) -> dict[str, Declared]:
    """The type, description and default of each of a model's settings, by name."""
    return declared_options(model)


def check_settings(model: type[SettingsT], /, **given: object) -> SettingsT:
    """Check a user's parameters, and return them as the model's settings, in plain Python values.

    A ValueError names the parameter at fault. Names that are not settings of this model are ignored.
    """
    from jaxcg.core.copulas.families import make_copula

    declared = declared_settings(model)
    settings = model(**{name: _checked(name, declared[name], given[name]) for name in declared if name in given})
    make_copula(settings.copula, settings.tau)  # This refuses a tau that the family does not have.
    settings._check_together()
    return settings


def _checked(name: str, setting: Declared, value: object) -> object:
    """Check one setting against its declaration, and return it as a plain Python value."""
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
