"""Measures of trees against the assumed tau, from cross-validation or from a simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from jaxcg.plots.layout import figure_legend
from jaxcg.plots.style import COLORS, cross_ratio_axis, wrap

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# This many inches hold three panels side by side.
_WIDTH = 11.5


def plot_measures(table: pd.DataFrame, measures: Mapping[str, str], family: str | None = None) -> list[Axes]:
    """Draw a panel for each of ``measures``, which maps a column to its title, with its ``_sd`` column as bars.

    ``family`` is the name of the assumed copula.
    """
    import matplotlib.pyplot as plt

    return _draw(plt.figure(layout="constrained"), table, measures, family, "sd", "standard deviation over folds")


def measures_figure(table: pd.DataFrame, measures: Mapping[str, str], title: str, family: str | None = None) -> Figure:
    """A simulation's figure, like that of `plot_measures` but with ``_se`` columns as bars.

    It has a line for each ``criterion`` and ``tie_break``. pyplot does not keep the figure.
    """
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    figure.suptitle(wrap(title, _WIDTH - 0.3, 12))
    _draw(figure, table, measures, family, "se", "standard error")
    return figure


def _draw(
    figure: Figure, table: pd.DataFrame, measures: Mapping[str, str], family: str | None, suffix: str, bars: str
) -> list[Axes]:
    """Draw the panels on a figure. The bars come from the columns that end in `suffix`, and `bars` names them."""
    down = math.ceil(len(measures) / 3)
    figure.set_size_inches(_WIDTH, 0.3 + 3.7 * down)
    panels = list(figure.subplots(down, 3, squeeze=False).flat)
    trees = table[table["criterion"].isin(["cge", "rmst"])].sort_values("tau")
    logrank = table[table["criterion"] == "logrank"]
    names = trees["criterion"].str.upper() + " tree"
    if "tie_break" in table:
        names += [f', tie_break="{rule}"' for rule in trees["tie_break"]]
    lines = {str(name): rows for name, rows in trees.groupby(names)}
    forest = table[table["criterion"] == "forest"]
    if len(forest) > 0:
        lines["Forest"] = forest.sort_values("tau")
    for ax, (name, title) in zip(panels, measures.items(), strict=True):
        for color, (label, rows) in zip([*COLORS[::2], *COLORS[3::2]], lines.items(), strict=False):
            spread = rows[f"{name}_{suffix}"]
            ax.errorbar(rows["tau"], rows[name], spread, color=color, marker="o", elinewidth=0.7, label=label)
        for value in logrank[name]:
            ax.axhline(value, color=COLORS[1], linestyle="--", label="Logrank tree")
        ax.set(title=title, xlabel="Assumed Kendall's tau")
        ax.spines[["top", "right"]].set_visible(False)
        cross_ratio_axis(ax, family)
    figure_legend(figure, panels[0].get_legend_handles_labels()[0], f"Bars: one {bars}")
    return panels
