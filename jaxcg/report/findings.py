"""What the answer rests on: both measures, and whether each can be tested and trusted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcg.inference.comparisons.few_events import are_too_small
from jaxcg.inference.comparisons.untestable import why_untestable
from jaxcg.report.measures import Families, MeasureGrid, Result
from jaxcg.report.phrases import LEAVERS, Phrases, cross_ratio_of, ratio_text, tau_text
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.wording import count_of

# In both groups together. With fewer, a single event more or less can turn any conclusion, however large the groups.
_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class Findings:
    """Two groups compared by both measures, with the words in which to say so."""

    data: Cohort
    horizon: float
    families: Families
    ratio: MeasureGrid
    rmst: MeasureGrid
    words: Phrases

    @property
    def measures(self) -> tuple[MeasureGrid, MeasureGrid]:
        return self.ratio, self.rmst

    @cached_property
    def dropouts(self) -> tuple[int, ...]:
        return self.data.per_group(self.data.dependent)

    @cached_property
    def lead(self) -> int:
        """The arm that does better under independent drop-out. The page compares it with the other throughout."""
        log_ratio = self.ratio.at(0, 0).estimate
        if math.isnan(log_ratio):
            return int(self.rmst.at(0, 0).estimate < 0)
        return int(log_ratio < 0)

    @property
    def until(self) -> str:
        return self.words.time(self.horizon)

    def events(self, measure: MeasureGrid) -> tuple[int, ...]:
        """The number of events in each arm that the measure rests on."""
        if measure is self.rmst:
            return self.data.per_group(self.data.event & (self.data.time < self.horizon))
        return self.data.per_group(self.data.event)

    def obstacle(self, measure: MeasureGrid) -> str | None:
        """Why the measure cannot be tested under independent drop-out, as a clause. None if it can."""
        if not math.isnan(measure.at(0, 0).pvalue):
            return None
        names = self.words.names
        events = self.events(measure)
        period = f" before {self.until}" if measure is self.rmst else ""
        if not any(events):
            return f"there was no event{period} in either group"
        if 0 in events:
            return f"there was no event{period} in {names[events.index(0)]}"
        if measure is self.rmst:
            return f"the times to the event do not vary within a group{period}"
        clause = why_untestable(self.data)
        for label, name in zip(self.data.labels, names, strict=True):
            clause = clause.replace(f"group {label!r}", name)
        return clause

    def small_arms(self, measure: MeasureGrid) -> Bool[np.ndarray, " 2"]:
        """The arms that are too small for the normal approximation of this measure's test."""
        events = np.array(self.events(measure))
        return np.asarray(are_too_small(np.array(self.data.per_group()), events)) | (events.sum() < _FEWEST_EVENTS)

    def is_sound(self, measure: MeasureGrid) -> bool:
        """Whether the page may call the measure significant or not."""
        return not (self.obstacle(measure) or self.small_arms(measure).any())

    def counts(self, measure: MeasureGrid, arm: int) -> str:
        events = count_of(self.events(measure)[arm], "event")
        return f"{events} among {count_of(self.data.per_group()[arm], 'patient')}"

    def estimate(self, measure: MeasureGrid, result: Result) -> tuple[str, str, str]:
        """The leading arm against the other: the estimate, its interval and p. What is undefined is left empty."""
        shown = result.towards(self.lead)
        if measure is self.rmst:
            estimate = self.words.difference(shown.estimate)
            if math.isnan(shown.pvalue):
                return estimate, "", ""
            return estimate, self.words.lengths(shown.lower, shown.upper), self.words.p(shown.pvalue)
        if math.isnan(shown.pvalue):
            return "", "", ""
        ratio, upper, lower = (ratio_of(-value) for value in (shown.estimate, shown.lower, shown.upper))
        interval = f"{ratio_text(lower)} to {ratio_text(upper)}"
        return ratio_text(ratio, is_limit=False), interval, self.words.p(shown.pvalue)

    def strength(self, tau: float) -> str:
        """An assumed tau in a few words, for a slider or a table."""
        if tau == 0:
            return "same hazard"
        kind = LEAVERS[int(np.sign(tau))]
        if self.families.at(tau) == "clayton":
            return f"{kind}, {cross_ratio_of(tau)} times the hazard"
        return f"{kind}, tau = {tau_text(tau)}"

    def estimates_table(self) -> pd.DataFrame:
        """Both measures under independent drop-out, the way round in which their tests give them."""
        rows = []
        for measure in self.measures:
            result = measure.at(0, 0)
            values = [result.estimate, result.lower, result.upper]
            if measure is self.ratio:
                values = [ratio_of(value) for value in values]
            rows.append((measure.name, *values, result.pvalue, result.verdict != 0))
        return pd.DataFrame(rows, columns=["measure", "estimate", "lower", "upper", "pvalue", "significant"])

    def thresholds_table(self) -> pd.DataFrame:
        tables = [measure.thresholds.assign(measure=measure.name) for measure in self.measures]
        return pd.concat(tables, ignore_index=True)


def ratio_of(logarithm: float) -> float:
    """A limit that rests on very few events may be too large for a float."""
    try:
        return math.exp(logarithm)
    except OverflowError:
        return math.inf
