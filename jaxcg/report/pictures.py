"""The page's plots as SVG. What belongs to one position of the slider carries that position as ``data-step``."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.inference.curve import curve_of
from jaxcg.inference.sensitivity import SensitivityResult
from jaxcg.inference.tipping_point import TippingPointResult
from jaxcg.models.cox.sensitivity import CoxSensitivityResult
from jaxcg.plots.layout import finish
from jaxcg.plots.risk_table import RiskRow, RiskTable
from jaxcg.plots.style import COLORS, Axes, plain
from jaxcg.report.conclusion import telling_step
from jaxcg.runtime.checks.cohort import Cohort

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_GRID = 200  # steps up to the horizon: the page shows no subject's time, and does not grow with their number


def draw_all(
    data: Cohort,
    copulas: Sequence[Copula],
    rmst: SensitivityResult,
    tipping: TippingPointResult,
    cox: CoxSensitivityResult | None,
    time_label: str,
) -> dict[str, str]:
    """By name. They are narrow, so that their type can be read on a phone."""
    import matplotlib.style

    # The user's own style, such as a dark one or TeX, is not meant for this page.
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")  # browsers do
        panels = {
            "curves": _curves(data, copulas, tipping.horizon, time_label),
            "difference": rmst.plot([_new_axes(3.9), _new_axes(3.9)])[0],
            "map": tipping.plot(_new_axes(5.4, width=5.8)),
        }
        if cox is not None:
            (panels["ratio"],) = cox.plot([_new_axes(3.9)], features=cox.table["feature"].iloc[-1])
        for name in panels.keys() & {"difference", "ratio"}:
            for step, copula in enumerate(copulas):
                _show_at(step, panels[name].axvline(copula.tau, color=COLORS[1], linewidth=1.5))
        return {name: _svg(ax, name, telling_step(rmst)) for name, ax in panels.items()}


def _new_axes(height: float, width: float = 5.2) -> Axes:
    from matplotlib.figure import Figure

    ax = Figure((width, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _show_at(step: int, artist: Artist) -> None:
    artist.set_gid(f"step-{step}")


def _curves(data: Cohort, copulas: Sequence[Copula], horizon: float, time_label: str) -> Axes:
    """Kaplan-Meier's curves, and over them those of every tau."""
    from matplotlib.lines import Line2D

    ax = _new_axes(4.6)
    grid = np.linspace(0, horizon, _GRID + 1)
    table = RiskTable.of(ax)
    for color, (group, members) in zip(COLORS, data.by_group().items(), strict=False):
        kaplan_meier = curve_of(members, Independence())
        ax.step(grid, kaplan_meier(grid), where="post", color=color, linewidth=1, linestyle=(0, (2, 1.5)))
        for step, copula in enumerate(copulas):
            _show_at(step, *ax.step(grid, curve_of(members, copula)(grid), where="post", color=color, linewidth=1.8))
        table.rows.append(RiskRow(group, "", kaplan_meier.time, kaplan_meier.at_risk, *ax.plot([], [], color=color)))
    table.show_all()
    ax.set(xlim=(0, horizon), ylim=(-0.02, 1.02), xlabel=plain(time_label), ylabel="Survival")
    dotted = Line2D([], [], color="0.3", linewidth=1, linestyle=(0, (2, 1.5)), label="Kaplan-Meier")
    return finish(ax, [*(row.line for row in table.rows), dotted])


def _svg(ax: Axes, name: str, shown: int) -> str:
    """The contents of the figure, to stand inside HTML."""
    import matplotlib

    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": name}):  # ids that are the same in each run, and differ between plots
        ax.figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))  # type: ignore[union-attr]
    # Users' text has its angle brackets escaped, so these patterns meet only matplotlib's own tags.
    svg = re.sub(r'(?s).*?<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", buffer.getvalue(), count=1)
    svg = svg.replace(f'<g id="step-{shown}">', f'<g data-step="{shown}">')
    svg = re.sub(r'<g id="step-(\d+)">', r'<g data-step="\1" hidden>', svg)
    return re.sub(r'<g id="[^"]*"', "<g", svg)
