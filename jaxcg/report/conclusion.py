"""The answer in words."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from jaxcg.inference.sensitivity import SensitivityResult
from jaxcg.inference.tipping_point import TippingPointResult
from jaxcg.runtime.wording import cross_ratio_text


def horizon_text(horizon: float, time_label: str) -> str:
    if time_label.lower() in ("hours", "days", "weeks", "months", "years"):
        return f"{horizon:g} {time_label.lower()}"
    return f"time {horizon:g}" if time_label.lower() == "time" else f"{horizon:g} ({time_label})"


def _names(rmst: SensitivityResult) -> list[str]:
    """A bare code would read as a number."""
    is_word = [any(map(str.isalpha, name)) and name not in ("True", "False") for name in rmst.groups]
    return [name if all(is_word) else f"group {name}" for name in rmst.groups]


def _verdicts(rmst: SensitivityResult) -> list[int]:
    """At each tau: 1 if the first group does significantly better, -1 if the second does, and otherwise 0."""
    return (np.sign(rmst.table["effect"]) * rmst.table["significant"]).astype(int).tolist()


def telling_step(rmst: SensitivityResult) -> int:
    """Where the slider starts: the first tau with another conclusion, or else the last."""
    verdicts = _verdicts(rmst)
    return next((step for step, verdict in enumerate(verdicts) if verdict != verdicts[0]), len(verdicts) - 1)


def answer(rmst: SensitivityResult, time_label: str) -> str:
    """One sentence, with a clause for each stretch of taus that agree."""
    first, second = _names(rmst)
    findings = {
        1: f"{first} stays event-free significantly longer than {second}",
        -1: f"{second} stays event-free significantly longer than {first}",
        0: f"{first} and {second} do not differ significantly",
    }
    clauses = []
    for verdict, rows in groupby(zip(_verdicts(rmst), rmst.table["tau"], strict=True), lambda row: row[0]):
        low, *others = (tau for _, tau in rows)
        stretch = f"from {low:.4g} to {others[-1]:.4g}" if others else f"= {low:.4g}"
        clauses.append(f"{findings[verdict]} at tau {stretch}")
    opening = "depends on what is assumed of those who dropped out" if rmst.changes else "survives dependent drop-out"
    return f"The conclusion {opening}: up to {horizon_text(rmst.horizon or 0, time_label)}, {'; '.join(clauses)}."


def remarks(rmst: SensitivityResult, tipping: TippingPointResult) -> Iterator[str]:
    """What a reader needs to weigh that sentence."""
    if rmst.family == "clayton":
        yield cross_ratio_text([rmst.table["tau"].iloc[telling_step(rmst)]])
    if rmst.dropouts is None:
        yield "No drop-outs were set apart, so every censoring counts as one, even at the end of the study."
    elif not any(rmst.dropouts):
        yield "Nobody dropped out, so tau changes nothing."
    pairs = tipping.table
    if pairs["pvalue"].notna().all():
        counts = (np.sign(pairs["difference"]) * pairs["significant"]).value_counts()
        first, second = _names(rmst)
        leaders = {1: first, -1: second, 0: "neither group"}
        (leader, count), *others = ((leaders[verdict], count) for verdict, count in counts.items())
        rest = "".join(f", and {name} at {count:,}" for name, count in others)
        share = f"{count:,} of {len(pairs):,} pairs of taus" if others else "any of the pairs of taus tried"
        yield f"If each group may have its own tau, {leader} is significantly ahead at {share}{rest}."
