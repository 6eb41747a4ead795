"""Lines of simulated figures that differ in two ways: colour tells one, and dashes and markers tell the other."""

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
    label: str
    color: str
    dashes: str
    marker: str
    color_means: str
    marker_means: str


def two_way_styles(names: Sequence[tuple[str, str]], colored: int, order: Sequence[str] = ()) -> list[LineStyle]:
    """A style for each pair of names. Colours go to the name at `colored`, in `order` if given; a blank is grey."""
    by_color = list(dict.fromkeys([*order, *(pair[colored] for pair in names if pair[colored])]))
    by_marker = list(dict.fromkeys(pair[1 - colored] for pair in names))
    styles = []
    for pair in names:
        color_means, marker_means = pair[colored], pair[1 - colored]
        shape = by_marker.index(marker_means)
        hue = by_color.index(color_means) if color_means else None
        # Where only one thing varies, it may use colour and shape alike.
        if len(by_color) <= 1 and len(by_marker) == len(names):
            hue = shape
        elif len(by_marker) == 1 and hue is not None:
            shape = hue
        color = _GREY if hue is None else COLORS[hue % len(COLORS)]
        look = color, DASHES[shape % len(DASHES)], _MARKERS[shape % len(_MARKERS)]
        styles.append(LineStyle(", ".join(filter(None, pair)), *look, color_means, marker_means))
    return styles


def draw_line(ax: Axes, x: pd.Series, y: pd.Series, error: pd.Series, style: LineStyle) -> None:
    """One line, with bars of two errors."""
    line = ax.errorbar(x, y, 2 * error, color=style.color, linewidth=1.2, elinewidth=0.7, label=plain(style.label))[0]
    line.set(linestyle=style.dashes, marker=style.marker, markersize=4)


def draw_band(ax: Axes, x: pd.Series, y: pd.Series, error: pd.Series, style: LineStyle) -> None:
    """One line through many points, within a band of two errors."""
    ax.plot(x, y, color=style.color, linewidth=1.2, linestyle=style.dashes, label=plain(style.label))
    ax.fill_between(x, y - 2 * error, y + 2 * error, color=style.color, alpha=0.15, linewidth=0)


def legend_entries(styles: Sequence[LineStyle]) -> list[Line2D]:
    """An entry for each line or, if that takes far fewer, one for each colour and one for each marker."""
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
