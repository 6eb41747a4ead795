"""Step curves with censoring marks, limits and numbers at risk."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from jaxcg.plots.style import COLORS, Axes, axes, plain

_CELLS = 2000  # along each axis: finer steps cannot be told apart on a page
_MOST_MARKS = 400
_MARKERS = {"Drop-out": "x", "Event": "."}  # other censorings get the usual tick
_MOST_RISK_ROWS = 8
_LONGEST_LABEL = 18


class DrawnCurve(NamedTuple):
    """A curve at its distinct times."""

    label: str
    time: np.ndarray
    survival: np.ndarray
    at_risk: np.ndarray
    marked: dict[str, np.ndarray]
    limits: tuple[np.ndarray, np.ndarray] | None


def _visible(time: np.ndarray, *curves: np.ndarray, cells: int = _CELLS) -> np.ndarray:
    """A mask of the points worth drawing: the last, and those that enter a new cell of a fine grid."""
    if len(time) <= cells:
        return np.ones(len(time), bool)
    grid = np.floor(cells * np.array([time / time[-1], *curves]))
    return np.diff(grid, prepend=-1).any(axis=0) | (time == time[-1])


def draw_curves(
    curves: Sequence[DrawnCurve], ax: Axes | None, *, title: str, ylabel: str, shade_until: float | None = None
) -> Axes:
    """Draw the curves. With `shade_until`, shade between the first two up to that time."""
    ax = axes(ax, (7.0, 5.0))
    colors = [color for color, _ in zip(cycle(COLORS), curves)]
    for index, (curve, color) in enumerate(zip(curves, colors, strict=True)):
        steps = _visible(curve.time, curve.survival)
        time, style = np.r_[0, curve.time[steps]], ("-", "--", ":", "-.")[index // len(COLORS) % 4]
        ax.step(time, np.r_[1, curve.survival[steps]], style, where="post", color=color, label=plain(curve.label))
        for kind, marked in curve.marked.items():
            marks = np.flatnonzero(marked)
            marks, look = marks[_visible(curve.time[marks], cells=_MOST_MARKS)], _MARKERS.get(kind, "|")
            ax.plot(curve.time[marks], curve.survival[marks], look, color=color, markersize=5, markeredgewidth=0.8)
        if curve.limits is not None:
            lower, upper = (np.r_[1, limit[steps]] for limit in curve.limits)
            ax.fill_between(time, lower, upper, step="post", color=color, alpha=0.15, linewidth=0)
    for kind in filter(None, curves[0].marked):
        ax.plot([], [], _MARKERS.get(kind, "|"), color="0.3", markersize=5, markeredgewidth=0.8, label=kind)
    if shade_until is not None:
        _shade(ax, curves[:2], shade_until)
    end = max(curve.time[-1] for curve in curves) or 1.0
    ax.set(xlim=(0, 1.02 * end), ylim=(-0.02, 1.02), xlabel="Time", ylabel=ylabel)
    ax.set_title(title, fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(edgecolor="none", framealpha=0.9, loc="upper right" if _falls_early(curves, end) else "lower left")
    if len(curves) <= _MOST_RISK_ROWS:
        _write_numbers_at_risk(ax, curves, colors, end)
    return ax


def _value_at(curve: DrawnCurve, time: np.ndarray | float) -> np.ndarray:
    return np.r_[1, curve.survival][np.searchsorted(curve.time, time, "right")]


def _falls_early(curves: Sequence[DrawnCurve], end: float) -> bool:
    return max(float(_value_at(curve, 0.65 * end)) for curve in curves) < 0.65


def _shade(ax: Axes, pair: Sequence[DrawnCurve], until: float) -> None:
    time = np.unique(np.minimum(np.r_[0, pair[0].time, pair[1].time], until))
    columns = np.array([time, *(_value_at(curve, time) for curve in pair)])
    time, first, second = columns[:, _visible(*columns)]
    ax.fill_between(time, first, second, step="post", color="0.5", alpha=0.3, linewidth=0, label="Area compared")
    ax.axvline(until, color="0.5", linestyle=":", linewidth=1)


def _write_numbers_at_risk(ax: Axes, curves: Sequence[DrawnCurve], colors: Sequence[str], end: float) -> None:
    ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= 1.02 * end]
    ax.set_xticks(ticks)

    def write(text: str, time: float, row: int, shift: float = 0, color: str = "black", align: str = "center") -> None:
        ax.annotate(
            text,
            (time, 0),
            (shift, -50 - 12 * row),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            fontsize="small",
            color=color,
            ha=align,
        )

    margin = -10 - 3 * len(str(max(curve.at_risk[0] for curve in curves)))
    write("At risk", 0, -1, margin, align="right")
    for row, (curve, color) in enumerate(zip(curves, colors, strict=True)):
        label = curve.label if len(curve.label) <= _LONGEST_LABEL else curve.label[: _LONGEST_LABEL - 1] + "…"
        write(plain(label), 0, row, margin, color, "right")
        for tick, count in zip(ticks, np.r_[curve.at_risk, 0][np.searchsorted(curve.time, ticks)], strict=True):
            write(str(count), tick, row, color=color)
