"""What a user can say about a file that the file does not say itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxcg.data.missing import MISSING

_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "case": ("merge", "keep")}


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_table`."""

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
