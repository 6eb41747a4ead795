"""A forest's importances, and its curves for chosen subjects over tau."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcg.plots.style import COLORS, Axes, axes, plain

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30
_LONGEST_LABEL = 32


def _short(label: object) -> str:
    text = str(label)
    return plain(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…")


def draw_importances(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """A point and an interval for each of the first rows, from the top down."""
    shown = table.head(_MOST_ROWS)
    ax = axes(ax, (6.5, 1.4 + 0.26 * len(shown)))
    rows = np.arange(len(shown))
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.hlines(rows, shown["lower"], shown["upper"], color=COLORS[0], linewidth=1.2)
    ax.plot(shown["importance"], rows, "o", color=COLORS[0], markersize=5)
    ax.set_yticks(rows, map(_short, shown["feature"]))
    ax.set(ylim=(len(shown) - 0.4, -0.6), xlabel="Out-of-bag C lost by shuffling, with its confidence interval")
    part = f": the first {len(shown)} of {len(table):,}" * (len(shown) < len(table))
    ax.set_title(f"Permutation importance{part}", fontsize="medium")
    return ax


def draw_subject_curves(
    time: np.ndarray, curves: Mapping[float, np.ndarray], labels: Sequence[object], family: str, time_label: str
) -> list[Axes]:
    """A panel a subject, and a line a tau. `curves` holds a (subjects, times) matrix for each tau."""
    import matplotlib.pyplot as plt

    across = 2 if len(labels) == 4 else min(len(labels), 3)
    down = math.ceil(len(labels) / across)
    figure = plt.figure(figsize=(2.2 + 3.1 * across, 0.6 + 2.7 * down), layout="constrained")
    colors = plt.get_cmap("viridis")(np.linspace(0, 0.85, len(curves)))
    panels = []
    for row, label in enumerate(labels):
        ax = figure.add_subplot(down, across, row + 1)
        for color, (tau, survival) in zip(colors, curves.items(), strict=True):
            ax.step(np.r_[0, time], np.r_[1, survival[row]], where="post", color=color, label=f"tau = {tau:g}")
        ax.set(xlim=(0, 1.02 * time[-1] or 1), ylim=(-0.02, 1.02), xlabel=plain(time_label))
        ax.set_ylabel("Predicted survival" * (row % across == 0))
        ax.set_title(f"Subject {_short(label)}", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        panels.append(ax)
    title = f"{family.title()} copula"
    figure.legend(*panels[0].get_legend_handles_labels(), title=title, loc="outside right center", frameon=False)
    return panels
