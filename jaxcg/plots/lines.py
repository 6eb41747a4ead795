"""Styles for lines that differ in two ways: the colour shows one of them, and dashes and markers show the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxcg.plots.style import COLORS, DASHES, Axes, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.lines import Line2D

_MARKERS = "os^DvPX*<>phd"
_GREY = "0.25"


class LineStyle(NamedTuple):
    """The label and the look of one line."""

    label: str
    color: str
    dashes: str
    marker: str
    color_means: str
    """The part of the label that the colour stands for."""
    marker_means: str
    """The part of the label that the dashes and the marker stand for."""


def two_way_styles(names: Sequence[tuple[str, str]], colored: int, order: Sequence[str] = ()) -> list[LineStyle]:
    """A style for each pair of names.

    The name at position `colored` of a pair chooses the colour, and the other chooses the dashes and the marker.
    Colours are given out in `order` if there is one. A blank name is grey.
    """
    by_color = list(dict.fromkeys([*order, *(pair[colored] for pair in names if pair[colored])]))
    by_marker = list(dict.fromkeys(pair[1 - colored] for pair in names))
    styles = []
    for pair in names:
        color_means = pair[colored]
        marker_means = pair[1 - colored]
        shape = by_marker.index(marker_means)
        hue = None
        if color_means:
            hue = by_color.index(color_means)
        # Where only one thing varies, it may use colour and shape alike.
        if len(by_color) <= 1 and len(by_marker) == len(names):
            hue = shape
        elif len(by_marker) == 1 and hue is not None:
            shape = hue
        color = _GREY
        if hue is not None:
            color = COLORS[hue % len(COLORS)]
        dashes = DASHES[shape % len(DASHES)]
        marker = _MARKERS[shape % len(_MARKERS)]
        styles.append(LineStyle(", ".join(filter(None, pair)), color, dashes, marker, color_means, marker_means))
    return styles


def draw_line(ax: Axes, x: pd.Series, y: pd.Series, error: pd.Series, style: LineStyle) -> None:
    """Draw one line, with bars that reach two standard errors to either side."""
    line = ax.errorbar(x, y, 2 * error, color=style.color, linewidth=1.2, elinewidth=0.7, label=plain(style.label))[0]
    line.set(linestyle=style.dashes, marker=style.marker, markersize=4)


def draw_band(ax: Axes, x: pd.Series, y: pd.Series, error: pd.Series, style: LineStyle) -> None:
    """Draw one line through many points, in a band that reaches two standard errors to either side."""
    ax.plot(x, y, color=style.color, linewidth=1.2, linestyle=style.dashes, label=plain(style.label))
    ax.fill_between(x, y - 2 * error, y + 2 * error, color=style.color, alpha=0.15, linewidth=0)


def legend_entries(styles: Sequence[LineStyle]) -> list[Line2D]:
    """The entries of a legend, one for each line.

    If there are many lines, and fewer entries will do, there is one for each colour and one for each marker instead.
    """
    from matplotlib.lines import Line2D

    entries = [(style.label, style.color, style.dashes, style.marker) for style in styles]
    colors = {style.color_means: (style.color, "-", "") for style in styles if style.color_means}
    markers = {style.marker_means: (_GREY, style.dashes, style.marker) for style in styles}
    if len(entries) > max(8, len(colors) + len(markers)):
        entries = [(label, *look) for label, look in (*colors.items(), *markers.items())]
    return [
        Line2D([], [], label=plain(label), color=color, ls=dashes, marker=marker, linewidth=1.2, markersize=4)
        for label, color, dashes, marker in entries
    ]
