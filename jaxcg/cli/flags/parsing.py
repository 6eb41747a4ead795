"""Adds what Typer lacks: groups of flags, flags that take several values, and a warning on a repeated flag."""

import dataclasses
import functools
import inspect
import itertools
import os
import re
from collections.abc import Callable, Collection
from types import GenericAlias
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from jaxcg.cli.terminal import REMARKS, remark
from jaxcg.runtime.checks.options import declared_options, replace_parameters
from jaxcg.runtime.wording import listing

T = TypeVar("T")

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_NUMBERS = re.compile(f"{_NUMBER}(,{_NUMBER})*,?")
# 12,5 and 1,000.5 and 1.000,5 could each be one number.
_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+|[1-9]\d{0,2}((,\d{3})+(\.\d+)?|(\.\d{3})+,\d+))")
# The values of these are split at commas only once the file shows that no label holds the comma.
_CHECKED_AGAINST_FILE = ("--event-value", "--censored-value", "--dropout-value", "--administrative-value", "--groups")


def flag_name(name: str) -> str:
    """Spell an option's name as a flag: ``date_order`` is ``--date-order``."""
    return "--" + name.replace("_", "-")


def _flags_of(group: type) -> list[inspect.Parameter]:
    """The fields of a dataclass, as the parameters from which Typer makes flags.

    A field that only the command has is already annotated for Typer. One that is shared with Python has an `About`.
    """
    parameters = dict(inspect.signature(group, eval_str=True).parameters)
    for name, option in declared_options(group).items():
        text = re.sub(r"\{(\w+)\}", lambda match: flag_name(match[1]), option.about.help)
        flag = typer.Option(flag_name(name), metavar=option.about.placeholder, help=text, show_default=False)
        kind: Any = option.value_type
        if option.is_list:
            kind = GenericAlias(list, kind)
        if kind is bool:
            parameters[name] = parameters[name].replace(annotation=Annotated[bool, flag], default=False)
        else:
            parameters[name] = parameters[name].replace(annotation=Annotated[kind | None, flag], default=None)
    return list(parameters.values())


def _build(group: type, values: dict[str, object]) -> object:
    """Take a group's fields out of `values`, and build the group from them.

    Typer gives None for a declared option that the user left out. That option keeps the dataclass's default.
    """
    given = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
    declared = declared_options(group)
    return group(**{name: value for name, value in given.items() if value is not None or name not in declared})


def expand_groups(command: Callable[..., T]) -> Callable[..., T]:
    """Replace each parameter that is annotated with a dataclass by that class's fields, and rebuild it on a call."""
    groups = {}
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation

    @functools.wraps(command)
    def expanded(**values: object) -> T:
        built = {name: _build(group, values) for name, group in groups.items()}
        return command(**values, **built)

    replace_parameters(expanded, {name: _flags_of(group) for name, group in groups.items()})
    return expanded


def repeat_flags(args: list[str], repeatable: set[str], single: Collection[str] = (), n_files: int = 1) -> list[str]:
    """Rewrite ``--tau 0 0.5`` and ``--tau 0,0.5`` as ``--tau 0 --tau 0.5``. The `single` flags take one value."""
    files = _files(args, {*repeatable, *single}, n_files)

    def is_value(i: int) -> bool:
        """Whether the word at position `i` continues a list of values, and is not a file or the next flag."""
        ends_flags = args[i] == "--" and (len(files) < n_files or any(j > i for j in files))
        return not (i in files or ends_flags or re.match(r"--[a-zA-Z]|-h$", args[i]))

    result = []
    i = 0
    while i < len(args) and args[i] != "--":
        flag, equals, attached = args[i].partition("=")
        stop = i + 1  # The flag and its values are args[i:stop].
        if not equals and (flag in repeatable or flag in single):
            stop += 1  # The next word is a value, whatever it looks like.
        if flag not in repeatable or stop > len(args):
            result += args[i:stop]
        else:
            while stop < len(args) and is_value(stop):
                stop += 1
            values = args[i + 1 : stop]
            if equals:
                values.insert(0, attached)
            for value in values:
                # Messages advise --na=12,5 for a code that has a decimal comma.
                is_one_code = args[i] == f"--na={value}" and _ONE_NUMBER.fullmatch(value)
                if flag in _CHECKED_AGAINST_FILE or is_one_code:
                    result += [flag, value]
                else:
                    for part in _parts(flag, value):
                        result += [flag, part]
        i = stop
    return result + args[i:]


def _parts(flag: str, value: str) -> list[str]:
    """Split a list of numbers at its commas. Any other value stays whole."""
    if _ONE_NUMBER.fullmatch(value):
        raise ValueError(
            f"{flag} {value} could be one number or several. Write one number with a decimal point and no "
            f"separator, or put spaces between several: {flag} {value.replace(',', ' ')}"
        )
    if _NUMBERS.fullmatch(value):
        return value.rstrip(",").split(",")
    return [value]


def _files(args: list[str], valued: set[str], count: int) -> list[int]:
    """The positions in `args` of the command's `count` files. A file ends a list of values, so it may come last."""
    first_flag = next((i for i, word in enumerate(args) if word.startswith("--")), len(args))
    free = [
        i for i in range(first_flag + 1, len(args)) if args[i - 1] not in valued and not _NUMBERS.fullmatch(args[i])
    ]
    on_disk = [i for i in free if os.path.exists(args[i]) and not os.path.isdir(args[i])]
    return [*range(first_flag), *on_disk, *(i for i in free if args[i] == "-")][:count]


def _question_repeated(args: list[str], single: set[str], repeatable: set[str]) -> None:
    """Warn of each flag that takes one value but was given different ones."""
    given: dict[str, list[str]] = {}
    words = iter(args)
    for word in itertools.takewhile("--".__ne__, words):
        flag, equals, value = word.partition("=")
        if flag in single or flag in repeatable:
            given.setdefault(flag, []).append(value if equals else next(words, ""))
    for flag, values in given.items():
        if flag in single and len(set(values)) > 1:
            remark(f"Warning: {flag} takes one value, but was given {listing(values)}. The last is used.")


class Command(TyperCommand):
    """A command whose list-valued flags take several values at once."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        REMARKS.clear()
        ctx.meta["arguments"] = list(args)
        options = [option for option in self.params if option.opts[0].startswith("-")]
        valued = [option for option in options if not getattr(option, "is_flag", False)]
        repeatable = {flag for option in valued if option.multiple for flag in option.opts}
        single = {flag for option in valued for flag in option.opts} - repeatable
        try:
            args = repeat_flags(args, repeatable, single, len(self.params) - len(options))
        except ValueError as error:
            ctx.fail(str(error))
        if {"--tau", "--cross-ratio"} <= {word.partition("=")[0] for word in args}:
            ctx.fail("give --tau or --cross-ratio, not both.")
        _question_repeated(args, single, repeatable)
        return super().parse_args(ctx, args)
