"""What a user can say about a file that the file does not say itself."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

MISSING = frozenset(["", ".", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", "#NULL!"])

_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "case": ("merge", "keep")}


@dataclass(frozen=True)
class Settings:
    """The arguments of `read_table`. `as_flags` says whether messages should spell them as the command does."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    ignore_rows: Sequence[int] = ()
    na: Sequence[str] = ()
    text: Sequence[str] = ()
    case: str | None = None
    as_flags: bool = False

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
        """How this user gives a setting, with `values` as alternatives: ``--case keep`` or ``case='keep'``."""
        if self.as_flags:
            flag = "--" + name.replace("_", "-")
            return " or ".join(f"{flag} {_shell_word(str(value))}" for value in values) or flag
        return " or ".join(f"{name}={value!r}" for value in values) or name


def _shell_word(text: str) -> str:
    # A bare point or comma would be lost in the sentence around it.
    return f"'{text}'" if text in (".", ",") else shlex.quote(text)
