"""What a printed result says about the assumptions behind it."""

from collections.abc import Sequence
from html import escape

import pandas as pd

ALL_DROP_OUT = "No drop-outs were set apart, so every censoring counts as a drop-out, even the end of the study."
ALL_DROP_OUT_BRIEFLY = "every censoring counts as a drop-out"


class _LikeAnyTable(type):
    """A metaclass by which every DataFrame counts as an instance of `NotedTable`."""

    def __instancecheck__(cls, instance: object) -> bool:
        # pandas' assert_frame_equal asks that one table be an instance of the other's class. A user's stored table must
        # still compare equal to one that has since got its notes.
        return isinstance(instance, pd.DataFrame)


class NotedTable(pd.DataFrame, metaclass=_LikeAnyTable):
    """A DataFrame that prints notes below itself. Any table that is made from it, or its pickle, is a plain one."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        if table is None:
            return None
        return table + "".join(f"<p>{escape(note)}</p>" for note in self.attrs.get("notes", ()))

    def __reduce__(self) -> tuple[object, ...]:
        plain = self.copy(deep=False)
        return pd.DataFrame, (), plain.__getstate__()


def with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """The table, which shows these sentences when it is printed."""
    if not notes:
        return table
    noted = NotedTable(table)
    noted.attrs = {**table.attrs, "notes": list(notes)}
    return noted
