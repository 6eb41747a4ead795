"""A model's declared settings as a group of flags."""

from collections.abc import Collection
from dataclasses import make_dataclass
from typing import Annotated, Any

from typer import Option

from jaxcg.models.common.settings import ModelSettings, Setting, declared_settings
from jaxcg.registry import one_of

_FLAGS = {"n_estimators": "--trees", "n_permutations": "--permutations"}


def settings_flags(model: type[ModelSettings], without: Collection[str] = ()) -> Any:
    """A dataclass with a field for each setting, to annotate a command's parameter with."""
    declared = declared_settings(model).items()
    flags = [(name, _flag(name, setting), setting.default) for name, setting in declared if name not in without]
    return make_dataclass(f"{model.__name__}Flags", flags)


def _flag(name: str, setting: Setting) -> object:
    kind, about, _ = setting
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if about.choices:
        return Annotated[one_of(about.choices) | None, Option(flag, case_sensitive=False, help=about.help)]
    text = about.help + " 0 tries all." * (name == "max_cutoffs")
    metavar = "TAU" if name == "tau" else "X" if issubclass(float, kind) else "N"
    return Annotated[kind, Option(flag, metavar=metavar, help=text)]
