"""Two things that Typer lacks: groups of flags declared once, and flags that take several values."""

import dataclasses
import functools
import inspect
import os
import re
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_NUMBERS = re.compile(f"{_NUMBER}(,{_NUMBER})*,?")
# 12,5 and 1,000.5 and 1.000,5 could each be one number.
_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+|[1-9]\d{0,2}((,\d{3})+(\.\d+)?|(\.\d{3})+,\d+))")
# Each value of these must occur in the file, so a wrong split cannot pass unnoticed.
_CHECKED_AGAINST_FILE = ("--event-value", "--groups")


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter that is annotated with a dataclass by that class's fields, and rebuild it on a call."""
    groups = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation, eval_str=True).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    expanded.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    return expanded


def repeat_flags(args: list[str], repeatable: set[str]) -> list[str]:
    """Rewrite ``--tau 0 0.5`` and ``--tau 0,0.5`` as ``--tau 0 --tau 0.5``."""
    result, rest = [], list(args)
    while rest and rest[0] != "--":
        argument = rest.pop(0)
        flag, equals, attached = argument.partition("=")
        if flag not in repeatable or not (equals or rest):
            result.append(argument)
            continue
        values = [attached if equals else rest.pop(0)]
        while rest and _is_value(rest[0]):
            values.append(rest.pop(0))
        for value in values:
            if _ONE_NUMBER.fullmatch(value) and flag not in _CHECKED_AGAINST_FILE:
                raise ValueError(
                    f"{flag} {value} could be one number or several. Write one number with a decimal point and no "
                    f"separator, or put spaces between several: {flag} {value.replace(',', ' ')}"
                )
            for part in value.rstrip(",").split(",") if _NUMBERS.fullmatch(value) else [value]:
                result += [flag, part]
    return result + rest


def _is_value(argument: str) -> bool:
    # The name of a file ends the list, so that FILE may come last.
    is_file = os.path.exists(argument) and not os.path.isdir(argument)
    return bool(_NUMBERS.fullmatch(argument)) or not (argument.startswith("-") or is_file)


class Command(TyperCommand):
    """A command whose list-valued flags take several values at once."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = {flag for option in self.params if option.multiple for flag in option.opts if flag.startswith("-")}
        try:
            args = repeat_flags(args, flags)
        except ValueError as error:
            ctx.fail(str(error))
        return super().parse_args(ctx, args)
