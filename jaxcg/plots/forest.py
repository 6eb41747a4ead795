"""A forest's importances, and its curves for chosen subjects over tau."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcg.plots.layout import cell, finish, grow
from jaxcg.plots.style import COLORS, Axes, axes, text_width, wrap, wrap_all

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30


def draw_importances(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """A point and an interval for each of the first rows, from the top down."""
    shown = table.head(_MOST_ROWS)
    ax = axes(ax, (6.5, 1.6 + 0.3 * len(shown)))
    grow(ax, width=min(3.1 * max((text_width(str(name), 9) for name in shown["feature"]), default=0), 10.5))
    room = max(cell(ax).height - 1.2, 0.5)
    shown = shown.head(int(room / 0.12))
    size = min(9, 60 * room / max(len(shown), 1))
    lines = 2 if room > len(shown) * size / 31 else 1
    rows = np.arange(len(shown))
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.hlines(rows, shown["lower"], shown["upper"], color=COLORS[0], linewidth=1.2)
    ax.plot(shown["importance"], rows, "o", color=COLORS[0], markersize=5)
    ax.set_yticks(rows, wrap_all(shown["feature"], cell(ax).width / 3, size, lines), fontsize=size)
    ax.set(ylim=(len(shown) - 0.4, -0.6), xlabel="Out-of-bag C lost by shuffling, with its confidence interval")
    part = f": the first {len(shown)} of {len(table):,}" * (len(shown) < len(table))
    ax.set_title(f"Permutation importance{part}", fontsize="medium")
    return finish(ax)


def draw_subject_curves(
    time: np.ndarray, curves: Mapping[float, np.ndarray], labels: Sequence[object], family: str, time_label: str
) -> list[Axes]:
    """A panel a subject, and a line a tau. `curves` holds a (subjects, times) matrix for each tau."""
    import matplotlib.pyplot as plt

    across = 2 if len(labels) == 4 else min(len(labels), 3)
    down = math.ceil(len(labels) / across)
    figure = plt.figure(figsize=(1.7 + 3.4 * across, 0.6 + 2.9 * down), layout="constrained")
    colors = plt.get_cmap("viridis")(np.linspace(0, 0.85, len(curves)))
    time_label = wrap(time_label, 2.7, lines=2)
    panels = []
    for row, label in enumerate(wrap_all([f"Subject {label}" for label in labels], 2.7)):
        ax = figure.add_subplot(down, across, row + 1)
        for color, (tau, survival) in zip(colors, curves.items(), strict=True):
            ax.step(np.r_[0, time], np.r_[1, survival[row]], where="post", color=color, label=f"tau = {tau:g}")
        ax.set(xlim=(0, 1.02 * time[-1] or 1), ylim=(-0.02, 1.02), xlabel=time_label * (row >= len(labels) - across))
        ax.set_ylabel("Predicted survival" * (row % across == 0))
        ax.set_title(label, fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        panels.append(ax)
    title = f"{family.title()} copula"
    figure.legend(*panels[0].get_legend_handles_labels(), title=title, loc="outside right center", frameon=False)
    return panels
