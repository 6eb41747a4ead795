"""Everything that the sliders move, written out for each of their stops. The page's script only looks texts up."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcg.core.copulas.base import Copula
from jaxcg.inference.curve import SurvivalCurve, curve_of, known_until
from jaxcg.report import pictures
from jaxcg.report.findings import Findings
from jaxcg.report.measures import MeasureGrid
from jaxcg.report.phrases import LEAVERS, MINUS, cross_ratio_of, tau_text
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.values import SAME_TIME

# The taus of the tables that stand in for the sliders on paper: cross-ratios of 1.5, 3, 9 and their inverses.
_TABULATED = (-0.8, -0.5, -0.2, 0, 0.2, 0.5, 0.8)


def display_of(found: Findings, times: Sequence[float]) -> dict[str, Any]:
    """Plain data for the templates. A pickled report holds it, so a change of its layout needs a migration."""
    taus = found.ratio.taus
    copulas = found.families.copulas(taus)
    curves = [_curves(members, copulas) for members in found.data.by_group().values()]
    followed = [time for time in times if time <= found.data.time.max()]
    # One arm's last few patients should not squeeze the period in which both are seen.
    end = max(found.horizon, min(own[0].time[-1] for own in curves), *followed)
    return {
        "origin": found.ratio.origin,
        "dropouts": list(found.dropouts),
        "families": list(found.families),
        "strengths": [found.strength(tau) for tau in taus.tolist()],
        "assumptions": [_assumption(found, tau) for tau in taus.tolist()],
        "places": pictures.map_places(taus, taus),
        "tabulated": np.searchsorted(taus, _TABULATED).tolist(),
        "map_ticks": pictures.map_ticks(found),
        "curves": pictures.curves_picture(curves, end, found.horizon),
        "summaries": [[_summary(found, curve, times) for curve in own] for own in curves],
        "measures": {measure.name: _measure(found, measure) for measure in found.measures},
        "thresholds": _threshold_rows(found),
    }


def _curves(members: Cohort, copulas: Sequence[Copula]) -> list[SurvivalCurve]:
    if not members.dependent.any():
        return [curve_of(members, copulas[len(copulas) // 2])] * len(copulas)  # Tau changes nothing.
    return [curve_of(members, copula) for copula in copulas]


def _assumption(found: Findings, tau: float) -> str:
    """The predicate of a sentence about those who left an arm."""
    if tau == 0:
        return "had the same hazard as those who stayed (tau = 0)"
    kind = LEAVERS[int(np.sign(tau))]
    if found.families.at(tau) == "clayton":
        return f"had {cross_ratio_of(tau)} times the hazard of those who stayed ({kind}, tau = {tau_text(tau)})"
    return f"had been {kind} than those who stayed (tau = {tau_text(tau)})"


def _summary(found: Findings, curve: SurvivalCurve, times: Sequence[float]) -> list[tuple[str, str]]:
    """The median and then the survival at each time, each with its interval."""
    level = 1 - found.words.alpha
    median = _median_text(curve.median())
    lower, upper = curve.quantile_interval(0.5, level)
    rows = [(median, "" if math.isnan(lower) else f"{_median_text(lower)} to {_median_text(upper)}")]
    for time in times:
        if time > known_until(curve) * (1 + SAME_TIME):
            rows.append(("not followed so long", ""))
            continue
        shares = curve(time), *curve.confidence_interval(time, level)
        survival, lower, upper = (f"{share:.1%}" for share in shares)
        if shares[1] < shares[2]:
            rows.append((survival, f"{lower} to {upper}"))
        else:
            rows.append((survival, ""))  # The estimate has no variance.
    return rows


def _median_text(time: float) -> str:
    if math.isnan(time):
        return "not reached"
    if time >= 100:
        return f"{time:,.0f}"
    return f"{time:#.3g}".rstrip(".")


def _measure(found: Findings, measure: MeasureGrid) -> dict[str, Any]:
    """A cell holds the estimate, the interval, p and the verdict at one pair of taus."""
    is_sound = found.is_sound(measure)
    return {
        "cells": [[(*found.estimate(measure, result), result.verdict) for result in row] for row in measure.cells],
        "obstacle": found.obstacle(measure),
        "is_sound": is_sound,
        "map": pictures.map_picture(found, measure) if is_sound else None,
    }


def _threshold_rows(found: Findings) -> list[dict[str, Any]]:
    """A row holds what one direction assumes of each arm's drop-outs, and each measure's threshold in it."""
    rows = []
    tables = [measure.directions(found.dropouts).to_dict("records") for measure in found.measures]
    for pair in zip(*tables, strict=True):
        direction = pair[0]["direction1"], pair[0]["direction2"]
        cells = [
            _threshold_text(found, measure, direction, row["tau"])
            for measure, row in zip(found.measures, pair, strict=True)
        ]
        kinds = [(arm, LEAVERS[sign]) for arm, sign in enumerate(direction) if sign]
        rows.append({"kinds": kinds, "cells": cells})
    return rows


def _threshold_text(found: Findings, measure: MeasureGrid, direction: tuple[int, int], size: float) -> tuple[str, str]:
    """The threshold, and a remark in small type."""
    if not found.is_sound(measure) and not found.obstacle(measure):
        return "too few to say", ""
    if math.isnan(size) and measure.is_defined_along(direction):
        return "none found", ""
    if math.isnan(size):
        return "no test", ""
    taus = list(dict.fromkeys(sign * size for sign in direction if sign))
    as_taus = "tau = " + " and ".join(f"{tau:.3f}".replace("-", MINUS) for tau in taus)
    if any(found.families.at(tau) != "clayton" for tau in taus):
        return as_taus, ""
    return " and ".join(cross_ratio_of(tau) for tau in taus) + " times", as_taus
