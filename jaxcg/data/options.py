"""What a user can say about a file that the file does not say itself."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Self, Union, get_args, get_origin

from jaxcg.data.missing import MISSING

_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "case": ("merge", "keep")}


class Usage(NamedTuple):
    """How help shows an option. In `text`, braces hold the names of other options."""

    placeholder: str | None
    text: str


class Declared(NamedTuple):
    """An option, as a field of a dataclass declares it."""

    kind: object
    """The type of one value: of several, the first, which is the one that can be typed."""
    is_list: bool
    usage: Usage


def declared(options: type) -> dict[str, Declared]:
    """The fields of a dataclass that have a `Usage`."""
    found = {}
    for field in fields(options):
        kind, *notes = get_args(field.type) if get_origin(field.type) is Annotated else [None]
        if notes and isinstance(notes[0], Usage):
            is_list = get_origin(kind) is Sequence
            while get_origin(kind) in (Sequence, Union, UnionType):
                kind = get_args(kind)[0]
            found[field.name] = Declared(kind, is_list, notes[0])
    return found


def several(values: Any) -> list[Any]:
    """One value or many, as a list."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Each field is a flag of the commands and an argument in Python.

    Messages name every option through its methods, which the command overrides to spell flags.
    """

    sheet: Annotated[str | int | None, Usage("NAME", "A workbook's sheet, by name or position.")] = None
    encoding: Annotated[str | None, Usage("NAME", "The text's encoding, such as cp1250.")] = None
    delimiter: Annotated[str | None, Usage("CHAR", "What separates fields, such as ';' or tab.")] = None
    decimal: Annotated[str | None, Usage("MARK", "The decimal mark: . or ,")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Usage(None, "The order of day, month and year.")] = None
    header_row: Annotated[int | None, Usage("ROW", "The row of column names, from 1.")] = None
    ignore_rows: Annotated[Sequence[int], Usage("ROW...", "Rows that are not data.")] = ()
    na: Annotated[Sequence[str], Usage("VALUE...", "What else means missing.")] = ()
    text: Annotated[Sequence[str], Usage("COL...", "Columns of labels such as 1.10 or NA.")] = ()
    case: Annotated[
        Literal["merge", "keep"] | None, Usage(None, "Whether Placebo and placebo are one label or two.")
    ] = None

    @classmethod
    def from_arguments(cls, ignore_rows: object = (), na: object = (), text: object = (), **others: Any) -> Self:
        """In Python, one value may stand for a list, and a number for its text."""
        return cls(ignore_rows=several(ignore_rows), na=list(map(str, several(na))), text=several(text), **others)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise ValueError(f"use {self.hint(name, *choices)}, not {getattr(self, name)!r}.")
        for name, rows in (("header_row", [self.header_row]), ("ignore_rows", self.ignore_rows)):
            for row in rows:
                if row is not None and not (hasattr(row, "__index__") and row >= 1):
                    raise ValueError(f"{self.hint(name)} counts rows from 1, as a spreadsheet does; got {row!r}.")

    @property
    def missing(self) -> frozenset[str]:
        return MISSING | {value.strip() for value in self.na}

    def hint(self, name: str, *values: object) -> str:
        """How this user gives a setting, with `values` as alternatives: ``case='keep'``. A list is one value."""
        values = tuple(value[0] if isinstance(value, list) and len(value) == 1 else value for value in values)
        return " or ".join(f"{name}={value!r}" for value in values) or name

    def hints(self, **settings: object) -> str:
        """How this user gives all of these settings at once."""
        return ", ".join(self.hint(name, value) for name, value in settings.items())

    def mention(self, name: str) -> str:
        """An option within a sentence, where a bare ``time`` or ``end`` would pass for a word."""
        return f"{name}="

    def phrase(self, text: str) -> str:
        """`text` with each ``{name}``, ``{name:VALUE}`` or ``{name:True}`` spelled for this user. It holds no data."""

        def spell(match: re.Match[str]) -> str:
            name, value = match.groups()
            return self.mention(name) if value is None else self.hint(name, value == "True" or value)

        return re.sub(r"\{(\w+)(?::(\w+))?\}", spell, text)
