"""A tree on its side: the root at the left, and a row for each leaf that ends in its curves.

Rows, unlike columns, stay legible however many leaves there are. One unit of either axis is an inch.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.plots.style import COLORS, Axes, axes, plain

Steps = tuple[np.ndarray, np.ndarray]  # a curve's times, and its value from each on

MAX_LEAVES = 150
_ROW = 0.62
_PANEL_HEIGHT = 0.48
_PANEL_WIDTH = 2.2
_CAPTION_WIDTH = 1.5
_GROUPS_HEIGHT = 2.0
_FONT = 9
_LONGEST_NAME = 32
_GREY = "0.35"


def plot_tree(
    table: pd.DataFrame,
    curves: Mapping[str, Sequence[Steps]],
    ax: Axes | None = None,
    *,
    time_label: str = "Time",
    groups: Sequence[Steps] = (),
) -> Axes:
    """Draw a table of nodes in preorder. ``curves`` has, under each label of the legend, a curve for each leaf.

    The curves of risk ``groups`` share a panel below the leaves'.
    """
    nodes: list[Any] = list(table.itertuples())
    leaves = [node for node in nodes if math.isnan(node.pvalue)]
    if len(leaves) > MAX_LEAVES:
        raise ValueError(
            f"a tree of {len(leaves)} leaves is too large to draw (the limit is {MAX_LEAVES}); "
            "limit its depth, or read it as text"
        )
    labels = [(_condition(node, nodes[node.parent if node.node else 0]), _details(node)) for node in nodes]
    widths = np.zeros(int(table["depth"].max()) + 1)
    np.maximum.at(widths, table["depth"].to_numpy(), [max(map(_inches, pair)) + 0.25 for pair in labels])
    edges = np.concatenate([[0.0], np.cumsum(widths)])
    panel_left = edges[-1] + 0.35
    height = _ROW * len(leaves) + _GROUPS_HEIGHT * bool(groups)
    width = panel_left + _PANEL_WIDTH + _CAPTION_WIDTH
    ax = axes(ax, (width + 0.2, height + 0.95))

    y = _heights(nodes)
    for node, (condition, details) in zip(nodes, labels, strict=True):
        left = edges[node.depth]
        is_leaf = math.isnan(node.pvalue)
        right = edges[-1] + 0.1 if is_leaf else edges[node.depth + 1]
        start = y[node.parent if node.node else 0]
        ax.plot([left, left, right], [start, y[node.node], y[node.node]], color="0.6", linewidth=1, zorder=1)
        ax.text(left + 0.08, y[node.node] + 0.03, condition, fontsize=_FONT, va="bottom")
        ax.text(left + 0.08, y[node.node] - 0.04, details, fontsize=_FONT - 1, va="top", color=_GREY)
        if not is_leaf:
            ax.plot(right, y[node.node], "o", color=_GREY, markersize=4)

    last = max(float(time[-1]) for steps in curves.values() for time, _ in steps) or 1.0
    for row, leaf in enumerate(leaves):
        _draw_leaf(ax, leaf, {label: steps[row] for label, steps in curves.items()}, panel_left, y[leaf.node], last)
    if groups:
        _draw_groups(ax, table, groups, panel_left, 0.08 - height, last)
    _draw_frame(ax, (width, height), panel_left, last, time_label)
    return ax


def _condition(node: Any, parent: Any) -> str:
    """Only a long name is shortened: the rest says who goes where."""
    name = parent.feature if node.node else ""
    rest = node.condition.removeprefix(name)
    for sign, shown in ((" <= ", " \N{LESS-THAN OR EQUAL TO} "), (" != ", " \N{NOT EQUAL TO} ")):
        rest = shown + rest.removeprefix(sign) if rest.startswith(sign) else rest
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME // 2] + "\N{HORIZONTAL ELLIPSIS}" + name[-_LONGEST_NAME // 2 :]
    return plain(" ".join((name + rest).split()))


def _details(node: Any) -> str:
    return f"n = {node.size}" + ("" if math.isnan(node.pvalue) else f", p = {node.pvalue:.2g}")


def _inches(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    return text_to_path.get_text_width_height_descent(text, FontProperties(size=_FONT), ismath=False)[0] / 72


def _heights(nodes: list[Any]) -> np.ndarray:
    """Leaves take a row each, from the top down; a split lies midway between its children."""
    y = np.zeros(len(nodes))
    for node in reversed(nodes):
        if math.isnan(node.pvalue):
            y[node.node] = (0.5 - node.leaf) * _ROW
        if node.node:
            y[node.parent] += y[node.node] / 2
    return y


def _draw_leaf(ax: Axes, leaf: Any, curves: Mapping[str, Steps], left: float, middle: float, last: float) -> None:
    from matplotlib.patches import Rectangle

    bottom = middle - _PANEL_HEIGHT / 2
    right = left + _PANEL_WIDTH
    ax.add_patch(Rectangle((left, bottom), _PANEL_WIDTH, _PANEL_HEIGHT, facecolor="0.95", linewidth=0))
    ax.plot([left, right], [middle, middle], color="white", linewidth=1)
    for value in (0, 1):
        y = bottom + (0.04 + 0.4 * value) / 0.48 * _PANEL_HEIGHT
        ax.text(left - 0.04, y, str(value), fontsize=_FONT - 2, color=_GREY, ha="right", va="center")
    for order, (label, (time, survival)) in enumerate(curves.items()):
        ax.plot(
            left + np.append(0, time) / last * _PANEL_WIDTH,
            bottom + np.append(1, survival) * _PANEL_HEIGHT,
            drawstyle="steps-post",
            color=COLORS[order],
            linewidth=0.8 if order else 1.5,
            zorder=4 - order,
            label=label if leaf.leaf == 1 else None,
        )
    median = "not reached" if math.isnan(leaf.median) else f"{leaf.median:.6g}"
    title = f"Leaf {leaf.leaf}"
    color = "black"
    if hasattr(leaf, "group"):
        title = f"{title}, group {leaf.group}"
        color = _group_color(leaf.group)
    ax.text(right + 0.1, middle + 0.1, title, fontsize=_FONT, fontweight="bold", color=color)
    dropouts = f", drop-outs {leaf.dropouts}" if hasattr(leaf, "dropouts") else ""
    summary = f"events {leaf.events}{dropouts}\nmedian {median}"
    ax.text(right + 0.1, middle + 0.05, summary, fontsize=_FONT - 1, color=_GREY, va="top")


def _group_color(number: int) -> str:
    """Not the colours of the leaves' two estimates, nor the faint last one."""
    return COLORS[2 + (number - 1) % (len(COLORS) - 3)]


def _draw_groups(
    ax: Axes, table: pd.DataFrame, groups: Sequence[Steps], left: float, bottom: float, last: float
) -> None:
    from matplotlib.patches import Rectangle

    height = _GROUPS_HEIGHT - 0.25
    ax.add_patch(Rectangle((left, bottom), _PANEL_WIDTH, height, facecolor="0.95", linewidth=0))
    ax.text(left - 0.3, bottom + height / 2, "Risk groups", fontsize=_FONT, fontweight="bold", ha="right", va="center")
    for value in (0, 0.5, 1):
        ax.text(
            left - 0.04, bottom + value * height, f"{value:g}", fontsize=_FONT - 2, color=_GREY, ha="right", va="center"
        )
    step = min(0.2, height / len(groups))
    for number, ((time, survival), size) in enumerate(
        zip(groups, table.groupby("group")["size"].sum(), strict=True), 1
    ):
        x = left + np.append(0, time) / last * _PANEL_WIDTH
        y = bottom + np.append(1, survival) * height
        ax.plot(x, y, drawstyle="steps-post", color=_group_color(number), linewidth=1.5)
        place = (left + _PANEL_WIDTH + 0.1, bottom + height - step * (number - 0.5))
        label = f"Group {number}, n = {size}"
        ax.text(*place, label, fontsize=min(_FONT, 65 * step), color=_group_color(number), va="center")


def _draw_frame(ax: Axes, size: tuple[float, float], panel_left: float, last: float, time_label: str) -> None:
    from matplotlib.ticker import MaxNLocator

    width, height = size
    ticks = [t for t in MaxNLocator(4).tick_values(0, last) if t <= last]
    ax.set(xlim=(-0.05, width), ylim=(-height, 0), yticks=[])
    ax.set_xticks([panel_left + t / last * _PANEL_WIDTH for t in ticks], [f"{t:g}" for t in ticks], fontsize=_FONT - 1)
    ax.set_xlabel(plain(time_label), fontsize=_FONT, x=(panel_left + _PANEL_WIDTH / 2 + 0.05) / (width + 0.05))
    ax.spines[["left", "top", "right"]].set_visible(False)
    ax.spines["bottom"].set_bounds(panel_left, panel_left + _PANEL_WIDTH)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=_FONT, borderaxespad=0)
