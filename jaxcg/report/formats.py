"""Pickled reports of earlier formats, brought to the present one. They hold no subjects, so every number stays."""

import math
import re
from typing import Any

import pandas as pd

from jaxcg.report.phrases import full_names

FORMAT = 3  # Format 1 had no number.
_WITHDRAWN = (
    "This report has no answer. An earlier version of jaxcg made it, and judged by taus that both groups share. Such "
    "taus often strengthen a result, so that verdict could be wrong and has been withdrawn.\n\n"
    "The numbers below are as they were stored. To learn how different the drop-outs would have had to be to change "
    "the result, make the report again from the data."
)


def up_to_date(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled report of any format, as the present one has them."""
    if "_format" not in state:
        state = _from_format_1(state)
    if state["_format"] == 2:
        state = _from_format_2(state)
    if state["_format"] > FORMAT:
        raise ValueError(f"this report was pickled by jaxcg {state['version']}, in a newer format; upgrade jaxcg")
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has no thresholds. Its tables and pictures stay as they were."""
    table = state["table"]
    widths = table["upper"] - table["lower"]
    return state | {
        "conclusion": _WITHDRAWN,
        "thresholds": pd.DataFrame(columns=["direction1", "direction2", "tau", "cross_ratio", "measure"]),
        "estimates": pd.DataFrame(columns=["measure", "estimate", "lower", "upper", "pvalue", "significant"]),
        "cautions": (),
        "strata": None,
        "times": (),
        "_names": tuple(full_names(state["groups"], "group")),
        "_has_flags": not any(remark.startswith("No drop-outs were set apart") for remark in state["_remarks"]),
        "_scale": max(widths[widths.between(0, math.inf, "neither")], default=state["horizon"]),
        "_lead": 0,
        "_checks": table,
        "_display": None,
        "_pictures": {name: _at_first_tau(svg) for name, svg in state["_pictures"].items()},
        "_format": 2,
    }


def _at_first_tau(svg: str) -> str:
    """A picture of format 1 holds a layer for each tau, of which a slider showed one."""
    hidden = re.sub(r'<g data-step="(\d+)"( hidden)?>', r'<g data-step="\1" hidden>', svg)
    return hidden.replace('<g data-step="0" hidden>', '<g data-step="0">')


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 set the arm with the lower hazard against the other on its page, and the first arm in its checks."""
    lead, checks, names = state["_lead"], state["_checks"], state["_names"]
    if lead == 1:
        checks = checks.assign(
            difference=-checks["difference"],
            lower=-checks["upper"],
            upper=-checks["lower"],
            hazard_ratio=1 / checks["hazard_ratio"],
            hazard_ratio_lower=1 / checks["hazard_ratio_upper"],
            hazard_ratio_upper=1 / checks["hazard_ratio_lower"],
        )
    return state | {
        "null_hazard_ratio": 1.0,
        "event_label": None,
        "_event": "the event",
        "_keys": ("Group A", "Group B") if max(map(len, names)) > 40 else names,  # as its conclusion has them
        "_subjects": (lead, lead),
        "_checks": checks,
        "_cox_ties": "breslow",
        "_display": state["_display"] and _display_of_format_2(state["_display"]),
        "_is_migrated": True,
        "_format": FORMAT,
    }


def _display_of_format_2(display: dict[str, Any]) -> dict[str, Any]:
    """Its words took the event for a bad one, and it had a measure with numbers but no verdict."""
    for name in ("strengths", "assumptions"):
        display[name] = [
            text.replace("sicker", "at higher risk").replace("healthier", "at lower risk") for text in display[name]
        ]
    for row in display["thresholds"]:
        row["kinds"] = [(arm, "higher" if kind == "sicker" else "lower") for arm, kind in row["kinds"]]
    for measure in display["measures"].values():
        measure |= {"why_no_number": measure["obstacle"], "is_searched": True}
        if measure["map"]:
            measure["map"]["significant"] = measure["map"].pop("better")
        else:
            measure["cells"] = [[(*cell[:3], None) for cell in row] for row in measure["cells"]]
    return display
