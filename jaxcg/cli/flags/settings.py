"""Turns a model's declared settings into a group of flags."""

from collections.abc import Collection
from dataclasses import make_dataclass
from typing import Annotated, Any

from typer import Option

from jaxcg.cli.flags.parsing import flag_name
from jaxcg.models.common.settings import ModelSettings
from jaxcg.registry import one_of
from jaxcg.runtime.checks.options import Declared, declared_options

# These flags are shorter than the parameters, which are named in scikit-learn's manner.
_FLAGS = {"n_estimators": "--trees", "n_permutations": "--permutations"}


def settings_flags(model: type[ModelSettings], without: Collection[str] = ()) -> Any:
    """Make a dataclass with a flag for each of a model's settings, to annotate a command's parameter with."""
    declared = declared_options(model).items()
    flags = [(name, _flag(name, setting), setting.default) for name, setting in declared if name not in without]
    return make_dataclass(f"{model.__name__}Flags", flags)


def _flag(name: str, setting: Declared) -> object:
    """The annotation from which Typer makes the flag of one setting."""
    about = setting.about
    flag = _FLAGS.get(name, flag_name(name))
    if about.choices:
        return Annotated[one_of(about.choices) | None, Option(flag, case_sensitive=False, help=about.help)]
    text = about.help
    if name == "max_cutoffs":
        text += " 0 tries all."  # A flag cannot be given None, so the command reads 0 as None.
    return Annotated[setting.type, Option(flag, metavar=about.placeholder, help=text)]
