"""What a user can say about a table's outcome. Each field is a flag of the commands and an argument in Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from jaxcg.runtime.checks.options import About


@dataclass(frozen=True)
class OutcomeOptions:
    """Which columns hold the outcome, and which rows count."""

    time: Annotated[str | None, About("Follow-up times.", "COL")] = None
    event: Annotated[str | None, About("Events: 0/1, true/false, yes/no, or see below.", "COL")] = None
    event_value: Annotated[Sequence[str], About("The values that mean an event; others are censored.", "VALUE...")] = ()
    censored: Annotated[str | None, About("In place of {event}: a flag with 1 = censored.", "COL")] = None
    censored_value: Annotated[
        Sequence[str], About("The values that mean censored; others are events.", "VALUE...")
    ] = ()
    blank_censored: Annotated[
        bool, About("A blank in the event's column is censored; without values, others are events.")
    ] = False
    all_events: Annotated[bool, About("In place of {event}: nobody is censored.")] = False
    event_count: Annotated[str | None, About("In place of {event}: how many have it at the row's time.", "COL")] = None
    censored_count: Annotated[str | None, About("With {event_count}: how many are censored then.", "COL")] = None
    dropout: Annotated[
        str | None, About("Flags the censorings that depend on survival; others are administrative.", "COL")
    ] = None
    dropout_value: Annotated[
        Sequence[str], About("The values that mean a drop-out; alone, in the event's column.", "VALUE...")
    ] = ()
    start: Annotated[str | None, About("In place of {time}: the date of entry.", "COL")] = None
    end: Annotated[str | None, About("With {start}: the date of the event or censoring.", "COL")] = None
    censoring_time: Annotated[str | None, About("With {time}: the follow-up of those without the event.", "COL")] = None
    censoring_end: Annotated[str | None, About("With {end}: the last date of those without the event.", "COL")] = None
    cutoff: Annotated[str | None, About("With {end}: a blank or later end is censored at this date.", "DATE")] = None
    id: Annotated[str | None, About("Names the subject; several rows of one count once.", "COL")] = None
    where: Annotated[
        Sequence[str | tuple[str, str]], About("Use only the rows that hold this value.", "COL=VALUE...")
    ] = ()
    drop_missing: Annotated[bool, About("Leave out rows with a missing time, event, drop-out flag or group.")] = False

    def given(self, *names: str) -> list[str]:
        """The options among `names` that the user has given."""
        return [name for name in names if getattr(self, name) not in (None, False, (), [])]
