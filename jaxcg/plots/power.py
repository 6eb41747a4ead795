"""Power curves and the sample-size search, each on one Axes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxcg.plots.layout import finish
from jaxcg.plots.lines import LineStyle, draw_line, legend_entries, two_way_styles
from jaxcg.plots.style import COLORS, Axes, axes

# A legend shows the built-in tests under these names.
_NAMES = {
    "l1": "L1",
    "rmst": "RMST",
    "logrank": "Logrank",
    "bootstrap": "Bootstrap L1",
    "rmst_wald": "RMST Wald",
    "hazard_ratio": "Hazard ratio",
}

Line = tuple[str, str]


def lines_of(table: pd.DataFrame) -> list[Line]:
    """The line that each row belongs to: its test, and its assumed tau as text, which is empty if it has none."""
    taus = ["" if math.isnan(tau) else f"{tau:g}" for tau in table["assumed_tau"].astype(float)]
    return list(zip(table["test"], taus, strict=True))


def line_styles(table: pd.DataFrame) -> dict[Line, LineStyle]:
    """A label and a look for each line: the colour tells the assumed tau, and the dashes tell the test."""
    # The tests that assume no tau come last.
    lines = sorted(set(lines_of(table)), key=lambda line: (not line[1], line[0], float(line[1] or 0)))
    taus = sorted({tau for _, tau in lines if tau}, key=float)
    names = [(_NAMES.get(test, test), tau and f"assumed τ = {tau}") for test, tau in lines]
    styles = two_way_styles(names, colored=1, order=[f"assumed τ = {tau}" for tau in taus])
    return dict(zip(lines, styles, strict=True))


def draw_lines(ax: Axes, table: pd.DataFrame, x: str, styles: Mapping[Line, LineStyle], alpha: float | None) -> None:
    """Draw the power against the column `x`, with bars of two standard errors."""
    lines = lines_of(table)
    for line, style in styles.items():
        if line in lines:
            rows = table[[other == line for other in lines]].sort_values(x)
            draw_line(ax, rows[x], rows["power"], rows["se"], style)
    if alpha is not None:
        ax.axhline(alpha, color="0.7", linewidth=0.8, zorder=0)
    ax.set_ylim(-0.02, 1.02)


def draw_power(table: pd.DataFrame, alpha: float | None, ax: Axes | None) -> Axes:
    """Draw the power curves of one design against the effect."""
    ax = axes(ax)
    styles = line_styles(table)
    draw_lines(ax, table, "effect", styles, alpha)
    ax.set(xlabel="Effect", ylabel="Share rejected")
    return finish(ax, legend_entries(list(styles.values())))


def draw_sample_size(
    trials: pd.DataFrame,
    fitted: tuple[np.ndarray, np.ndarray],
    target: float,
    n1: int,
    interval: Sequence[float],
    ax: Axes | None,
) -> Axes:
    """Draw the simulated power at each size tried, the fitted curve, and where that curve reaches the target."""
    ax = axes(ax)
    for stage, color, marker in (("pilot", "0.6", "o"), ("fit", COLORS[0], "o"), ("check", COLORS[1], "D")):
        rows = trials[trials["stage"] == stage]
        ax.errorbar(rows["n1"], rows["power"], 2 * rows["se"], fmt=marker, markersize=4, color=color, label=stage)
    ax.plot(*fitted, color=COLORS[0], linewidth=1.2)
    ax.axhline(target, color="0.4", linewidth=0.8, linestyle="--")
    ax.axvspan(interval[0], interval[1], color=COLORS[1], alpha=0.15, linewidth=0, label="95% interval")
    ax.set(xlabel="Size of the first group", ylabel="Power", title=f"Power {target:g} at n1 = {n1:,}", ylim=(0, 1.02))
    return finish(ax)
