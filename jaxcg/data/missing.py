"""The ways in which files say that a value is not there."""

import re
from collections.abc import Iterable

# These texts mean a missing value in any column. They are what R, pandas, SAS, Stata, SQL and spreadsheets write.
MISSING = frozenset(["", ".", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", "#NULL!"])

# Registries write these for no value, as in '-- or [Not Available].
_PLACEHOLDER = re.compile(r"'?--+|\[(not [a-z ]+|unknown|missing|discrepancy|pending|completed)\]", re.IGNORECASE)
# These labels suggest that a value is not known: bare punctuation, abbreviations, and words in a few languages.
_UNKNOWN = re.compile(
    r"^\W+$|^(u|uk|n\W?[adkr])\W?$|\b(unk(nown|n)?|missing|refused|pending|indeterminate|unbekannt|inconnue?|onbekend"
    r"|desconocid[oa]|un(available|determined|specified|reported|recorded|clear|certain|sure)|do(n.?t| not) know"
    r"|no (data|info\w*|answer|record)|not ?(available|applicable|reported|known|recorded|evalua\w+|assessed|stated"
    r"|specified|documented|collected|provided|determined))\b",
    re.IGNORECASE,
)


def is_placeholder(texts: Iterable[str]) -> list[bool]:
    """Which cells hold what registries write for no value. Among numbers or dates they are missing."""
    return [text[:1] in "'-[" and _PLACEHOLDER.fullmatch(text) is not None for text in texts]


def means_unknown(label: str) -> bool:
    """Whether a label seems to say that the value is not known. It is grounds for a warning, never for a change."""
    return label in MISSING or is_placeholder([label])[0] or _UNKNOWN.search(label.replace("_", " ")) is not None


def is_sentinel(code: str) -> bool:
    """Whether a number is one that code books keep for a missing value: -1, 9, 98, 999."""
    return re.fullmatch(r"-\d+|9|9+[789]|88+|77+", code) is not None
