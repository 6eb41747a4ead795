"""How the page writes the groups' names, times and numbers."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os.path import commonprefix

from jaxcg.inference.results import rounded_up

MINUS = "\N{MINUS SIGN}"
_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
HAZARDS = {1: "higher", -1: "lower"}  # by the sign of a tau or of a log hazard ratio

# The answer names a group some ten times, and a slider's label must leave a phone's screen room for the results.
_LONGEST_NAME = 40
# These labels say nothing without the name of their column.
_ANSWERS = {
    *("yes", "no", "true", "false", "on", "off", "none", "any", "present", "absent", "positive", "negative"),
    *("pos", "neg", "high", "low", "ja", "nein", "nee", "nej", "oui", "non", "si", "sí", "sì", "sim", "não"),
    *("tak", "nie", "да", "нет", "はい", "いいえ", "あり", "なし", "有", "無", "是", "否", "بله", "خیر", "نعم", "لا"),
}
_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")
_MOST_DIGITS = 10  # A number that rounds to its limit even with so many more digits is the limit, but for rounding.
_LEAST_PVALUE = 1e-4  # The normal approximation says little about smaller ones.


def full_names(labels: Sequence[str], column: str) -> list[str]:
    """The groups as a sentence can name them: ``Drug``, but ``rx = 3`` and ``carrier = no``."""
    names = [" ".join(label.split()) for label in labels]
    if names[0] == names[1] or not all(names):
        names = [repr(label) for label in labels]  # They differ only in their spaces.
    if any(_is_code(name) for name in names):
        return [f"{' '.join(column.split())} = {name}" for name in names]
    return names


def _is_code(label: str) -> bool:
    is_letter = len(label) == 1 and label.isascii()
    return is_letter or not any(character.isalpha() for character in label) or label.casefold() in _ANSWERS


def short_names(names: Sequence[str]) -> list[str]:
    """The names as they are, or if one is too long to repeat, a part of each that the other name lacks.

    A key of our own, such as "Group A", could be the trial's name for the other group.
    """
    if max(len(name) for name in names) <= _LONGEST_NAME:
        return list(names)
    heads = [re.split(r" [(\[]|[,:;] ", name)[0] for name in names]
    # The first word in which the names differ starts here.
    start = commonprefix(list(names)).rfind(" ") + 1  # noqa: RUF071
    for parts in (heads, names, [_ELLIPSIS + name[start:] for name in names]):
        keys = [_shortened(part) for part in parts]
        if not any(key.strip(_ELLIPSIS) in other for key, other in zip(keys, reversed(names), strict=True)):
            return keys
    return list(names)


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_NAME:
        return text
    return text[:_LONGEST_NAME].rsplit(" ", 1)[0][: _LONGEST_NAME - 1].rstrip(",:;") + _ELLIPSIS


def event_of_coding(coding: str) -> str:
    """What marks the event, from a file's line on the coding: ``Died``, ``relapse`` for a flag, or ``status = 2``."""
    column, _, rest = coding.partition(": event = ")
    found = re.findall(r"""(?:(['"])(.+?)\1|([-\d.]+|True|False)) \([\d,]+ rows?\)""", rest.partition("); ")[0] + ")")
    values = [text or number for _, text, number in found]
    if all(value.casefold() in ("1", "true", "yes", "y", "event") for value in values):
        return column
    if any(map(_is_code, values)):
        return f"{column} = {' or '.join(values)}"
    return " or ".join(values)


def event_phrase(label: str | None, is_given: bool) -> str:
    """The user's own word for the event stands as it is. A value or a column's name need not be a noun."""
    if label is None or label.casefold() == "event":
        return "the event"
    return label if is_given else f"the event \N{LEFT DOUBLE QUOTATION MARK}{label}\N{RIGHT DOUBLE QUOTATION MARK}"


def _named_unit(time_label: str) -> str | None:
    """``months``, from such labels as ``Months``, ``os_months`` or ``Time (months)``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", time_label).lower()
    # In "time to second relapse" and in "28-day survival", the word is no unit.
    spaced = re.sub(r"\bsecond\b|\d[- ]?[a-z]*[^\Ws]\b", " ", spaced)
    words = {word.removesuffix("s") for word in re.findall(r"[^\W\d]+", spaced)}
    units = [unit for unit in _UNITS if unit in words]
    if len(units) != 1:
        return None
    return f"{units[0]}s"


def label_of_column(name: str) -> str:
    """A time label from the name of a file's column, which need not be a unit."""
    return name if _named_unit(name) else "Time"


def unit_of(time_label: str) -> str:
    """The words that follow a length of time."""
    label = " ".join(time_label.split())
    unit = _named_unit(label)
    if unit:
        return unit
    if not label or re.search(r"\btime\b", label.lower()):
        return "time units"
    return label


def plain_number(value: float) -> str:
    """A time or a tau as the user gave it."""
    return f"{value + 0.0:,.10g}".replace("-", MINUS)


def tau_text(tau: float) -> str:
    """A tau to four digits, which tell apart any that a user would give."""
    return f"{tau + 0.0:.4g}".replace("-", MINUS)


def _clear_of(limit: float, value: float, written: Callable[[int], str], digits: int) -> str:
    """The value with `digits` digits, or with as many more as keep it on its own side of the limit."""
    for count in range(digits, digits + _MOST_DIGITS):
        shown = float(written(count))
        if (shown < limit, shown > limit) == (value < limit, value > limit):
            return written(count)
    return written(digits)


def ratio_text(ratio: float, null: float | None = 1.0) -> str:
    """Two decimals, and two digits at least. A limit stays on its own side of the ratio under the `null`."""
    if not 1e-4 < ratio < 1e4:
        return f"{ratio:.2g}".replace("inf", "\N{INFINITY}")
    decimals = max(2, 1 - math.floor(math.log10(ratio)))
    if ratio >= 10:
        decimals = 1
    if null is None:
        return f"{ratio:.{decimals}f}"
    return _clear_of(null, ratio, lambda count: f"{ratio:.{count}f}", decimals)


def cross_ratio_of(tau: float) -> str:
    """Under Clayton's copula, the hazard of those who dropped out as a multiple of that of those who stayed."""
    return re.sub(r"\.0+$|(?<=\.\d)0$", "", ratio_text((1 + tau) / (1 - tau)))


@dataclass(frozen=True)
class Phrases:
    """What one report's wording depends on."""

    names: Sequence[str]
    """What sentences call the two groups."""
    unit: str
    alpha: float
    scale: float
    """A length of time of which the page shows three digits. Every other length gets as many decimals."""
    has_flags: bool
    """Whether the user said which censorings are drop-outs."""
    event: str = "the event"
    """What follows "the hazard of"."""
    margin: float = 1.0
    """The hazard ratio under the null. Any but 1 asks about non-inferiority."""

    @property
    def level(self) -> str:
        return f"{100 - 100 * self.alpha:.10g}%"

    @property
    def _decimals(self) -> int:
        return max(0, 2 - math.floor(math.log10(self.scale)))

    def time(self, value: float) -> str:
        """A time that the user chose, with its unit."""
        if value == 1 and self.unit.removesuffix("s") in (*_UNITS, "time unit"):
            return f"1 {self.unit[:-1]}"
        return f"{plain_number(value)} {self.unit}"

    def length(self, value: float, is_limit: bool = False) -> str:
        """An estimated length of time, without its unit. A limit that is not 0 never reads as 0."""
        if math.isinf(value):
            return f"{value}".replace("inf", "\N{INFINITY}").replace("-", MINUS)
        text = f"{value:z.{self._decimals}f}"
        if is_limit:
            text = _clear_of(0, value, lambda count: f"{value:z.{count}f}", self._decimals)
        return text.replace("-", MINUS)

    def lengths(self, lower: float, upper: float) -> str:
        return f"{self.length(lower, is_limit=True)} to {self.length(upper, is_limit=True)}"

    def p(self, pvalue: float) -> str:
        """``p = 0.043``, with as many digits as show on which side of alpha it lies."""
        least = min(_LEAST_PVALUE, self.alpha)
        if pvalue < least:
            return f"p < {least:.10f}".rstrip("0")
        decimals = max(2, 1 - math.floor(math.log10(float(f"{pvalue:.2g}"))))
        return "p = " + _clear_of(self.alpha, pvalue, lambda count: f"{pvalue:.{count}f}", decimals)

    def random_p(self, pvalue: float, n_permutations: int) -> str:
        """The p of random permutations. The least that they can give is written as a bound."""
        if pvalue * (n_permutations + 1) > 1.5:
            return self.p(pvalue)
        bound = rounded_up(pvalue)
        if pvalue <= self.alpha < bound:
            bound = self.alpha
        return f"p \N{LESS-THAN OR EQUAL TO} {bound:.12f}".rstrip("0")

    def difference_texts(self, difference: float, lower: float, upper: float, pvalue: float) -> tuple[str, str, str]:
        """A difference of RMSTs, its interval and p. What is undefined is left empty."""
        estimate = f"{'+' if difference > 0 else ''}{self.length(difference)}"
        interval = self.lengths(lower, upper) if math.isfinite(upper - lower) else ""
        return estimate, interval, "" if math.isnan(pvalue) else self.p(pvalue)

    def ratio_texts(self, ratio: float, lower: float, upper: float, pvalue: float) -> tuple[str, str, str]:
        """A hazard ratio, its interval and p, or three empty texts if it has no test."""
        if math.isnan(pvalue):
            return "", "", ""
        interval = f"{ratio_text(lower, self.margin)} to {ratio_text(upper, self.margin)}"
        return ratio_text(ratio, None), interval, self.p(pvalue)

    def title(self, measure: str) -> str:
        return "the RMST" if measure == "rmst" else "the hazard ratio"

    def finding(self, measure: str, verdict: int) -> str:
        """What a verdict says, as the object of "finds"."""
        if measure == "hazard_ratio" and self.margin != 1:
            outcome = "non-inferiority" if verdict * (self.margin - 1) < 0 else "no proof of non-inferiority"
            place = {1: "lies above", 0: "holds", -1: "lies below"}[verdict]
            return f"{outcome}, as the interval {place} the margin of {plain_number(self.margin)}"
        if not verdict:
            return "no significant difference"
        if measure == "rmst":
            return f"a significantly longer event-free time in {self.names[verdict < 0]}"
        return f"a significantly higher hazard in {self.names[verdict > 0]}"

    def leavers(self, arm: int, count: int | None = None) -> str:
        """The patients whom an arm's tau is about. Their number is left out once it has been said."""
        if count is None:
            who = "those"
        elif count == 1:
            who = "the one patient"
        else:
            who = f"the {count:,} patients"
        if self.has_flags:
            return f"{who} who left {self.names[arm]}"
        return f"{who} censored in {self.names[arm]}"
