"""Measures of trees against the assumed tau, from cross-validation or from a simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxcg.plots.style import COLORS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_measures(table: pd.DataFrame, measures: Mapping[str, str]) -> list[Axes]:
    """A panel for each of ``measures`` (column: title), with its ``_sd`` column as bars."""
    import matplotlib.pyplot as plt

    return _draw(plt.figure(**_layout(measures)), table, measures, "sd", "standard deviation over folds")


def measures_figure(table: pd.DataFrame, measures: Mapping[str, str], title: str) -> Figure:
    """The same with ``_se`` columns and a line for each ``tie_break``, on a figure that pyplot does not keep."""
    from matplotlib.figure import Figure

    figure = Figure(**_layout(measures))
    figure.suptitle(title)
    _draw(figure, table, measures, "se", "standard error")
    return figure


def _layout(measures: Mapping[str, str]) -> dict[str, Any]:
    return {"figsize": (10.5, 0.6 + 2.8 * math.ceil(len(measures) / 3)), "layout": "constrained"}


def _draw(figure: Figure, table: pd.DataFrame, measures: Mapping[str, str], suffix: str, bars: str) -> list[Axes]:
    panels = list(figure.subplots(math.ceil(len(measures) / 3), 3, squeeze=False).flat)
    cge = table[table["criterion"].isin(["cge", "rmst"])].sort_values("tau")
    logrank = table[table["criterion"] == "logrank"]
    lines = {"CGE tree": cge}
    if "tie_break" in table:
        lines = {f'CGE tree, tie_break="{rule}"': rows for rule, rows in cge.groupby("tie_break")}
    if len(forest := table[table["criterion"] == "forest"]):
        lines["Forest"] = forest.sort_values("tau")
    for ax, (name, title) in zip(panels, measures.items(), strict=True):
        for color, (label, rows) in zip(COLORS[::2], lines.items(), strict=False):
            spread = rows[f"{name}_{suffix}"]
            ax.errorbar(rows["tau"], rows[name], spread, color=color, marker="o", elinewidth=0.7, label=label)
        for value in logrank[name]:
            ax.axhline(value, color=COLORS[1], linestyle="--", label="Logrank tree")
        ax.set(title=title, xlabel="Assumed Kendall's tau")
        ax.spines[["top", "right"]].set_visible(False)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, title=f"Bars: one {bars}", loc="outside lower center", ncols=4, frameon=False)
    return panels
