"""What a user can say about a table's outcome. Each field is a flag of the commands and an argument in Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from jaxcg.data.options import Usage


@dataclass(frozen=True)
class OutcomeOptions:
    """Which columns hold the outcome, and which rows count."""

    time: Annotated[str | None, Usage("COL", "Follow-up times.")] = None
    event: Annotated[str | None, Usage("COL", "Events: 0/1, true/false, yes/no, or see below.")] = None
    event_value: Annotated[Sequence[str], Usage("VALUE...", "The values that mean an event; others are censored.")] = ()
    censored: Annotated[str | None, Usage("COL", "In place of {event}: a flag with 1 = censored.")] = None
    censored_value: Annotated[
        Sequence[str], Usage("VALUE...", "The values that mean censored; others are events.")
    ] = ()
    blank_censored: Annotated[
        bool, Usage(None, "A blank in the event's column is censored; without values, others are events.")
    ] = False
    all_events: Annotated[bool, Usage(None, "In place of {event}: nobody is censored.")] = False
    event_count: Annotated[str | None, Usage("COL", "In place of {event}: how many have it at the row's time.")] = None
    censored_count: Annotated[str | None, Usage("COL", "With {event_count}: how many are censored then.")] = None
    dropout: Annotated[
        str | None, Usage("COL", "Flags the censorings that depend on survival; others are administrative.")
    ] = None
    dropout_value: Annotated[
        Sequence[str], Usage("VALUE...", "The values that mean a drop-out; alone, in the event's column.")
    ] = ()
    start: Annotated[str | None, Usage("COL", "In place of {time}: the date of entry.")] = None
    end: Annotated[str | None, Usage("COL", "With {start}: the date of the event or censoring.")] = None
    censoring_time: Annotated[str | None, Usage("COL", "With {time}: the follow-up of those without the event.")] = None
    censoring_end: Annotated[str | None, Usage("COL", "With {end}: the last date of those without the event.")] = None
    cutoff: Annotated[str | None, Usage("DATE", "With {end}: a blank or later end is censored at this date.")] = None
    id: Annotated[str | None, Usage("COL", "Names the subject; several rows of one count once.")] = None
    where: Annotated[
        Sequence[str | tuple[str, str]], Usage("COL=VALUE...", "Use only the rows that hold this value.")
    ] = ()
    drop_missing: Annotated[bool, Usage(None, "Leave out rows with a missing time, event, drop-out flag or group.")] = (
        False
    )

    def given(self, *names: str) -> list[str]:
        """Those of these options that the user gave."""
        return [name for name in names if getattr(self, name) not in (None, False, (), [])]
