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
    id: Annotated[str | None, Usage("COL", "Names the subject; several rows of one count once.")] = None
    where: Annotated[
        Sequence[str | tuple[str, str]], Usage("COL=VALUE...", "Use only the rows that hold this value.")
    ] = ()
    drop_missing: Annotated[bool, Usage(None, "Leave out rows with a missing time, event, drop-out flag or group.")] = (
        False
    )
