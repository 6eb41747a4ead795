"""Room for what surrounds the data: titles that fit, and a legend under the axes, where it can hide nothing.

Our figures grow as needed. A user's figure keeps its size, and only the Axes that were passed in may move.
Lengths are in inches.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcg.plots.style import Axes, text_width, wrap, wrap_all

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
    from matplotlib.transforms import Bbox

_PAD = 0.06


def grow(ax: Axes, width: float = 0, height: float = 0) -> None:
    """Make the figure at least this large, if it is ours."""
    if "_jaxcg_grows" in vars(ax.figure) and (figure := ax.get_figure(root=True)):
        figure.set_size_inches(*np.maximum(figure.get_size_inches(), (width, height)))


def _home(ax: Axes) -> Bbox:
    spec = ax.get_subplotspec()
    return ax.get_position() if spec is None else spec.get_position(ax.figure)  # type: ignore[arg-type]


def cell(ax: Axes) -> Bbox:
    """The part of the figure that these Axes and their labels may fill, up to their neighbours."""
    from matplotlib.transforms import Bbox

    home = _home(ax)
    others = [_home(other) for other in ax.figure.axes if other.figure is ax.figure and other.get_navigate()]
    # A gap serves the Axes on its right, for their y labels. Above and below, it is shared.
    left = max((box.x1 for box in others if box.x1 <= home.x0), default=0)
    right = home.x1 if any(box.x0 >= home.x1 for box in others) else 1
    bottom = max(((box.y1 + home.y0) / 2 for box in others if box.y1 <= home.y0), default=0)
    top = min(((box.y0 + home.y1) / 2 for box in others if box.y0 >= home.y1), default=1)
    to_inches = ax.figure.transSubfigure - ax.figure.dpi_scale_trans
    return Bbox.from_extents(left, bottom, right, top).transformed(to_inches)


def margins(ax: Axes) -> np.ndarray:
    """What the labels take at the left, bottom, right and top."""
    outer = ax.get_tightbbox(for_layout_only=True) or ax.bbox
    return np.abs(np.subtract(outer.extents, ax.bbox.extents)) / ax.figure.dpi + _PAD


def inner_size(ax: Axes) -> np.ndarray:
    """The width and height that the labels drawn so far leave for the data."""
    return np.maximum(cell(ax).size - margins(ax).reshape(2, 2).sum(axis=0), 0.5)


def finish(ax: Axes, handles: Sequence[Artist] | None = None) -> Axes:
    """Fold long titles, put the legend of `handles` (or of all that has a label) below, and make room. Call it last."""
    from matplotlib.transforms import ScaledTranslation

    if old := ax.get_legend():
        old.remove()
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    width, height = inner_size(ax)
    height -= min(0.15 * len(handles), 0.2 * cell(ax).height)  # a guess at the legend's
    for part in (ax, *ax.child_axes):
        for text, inches in ((part.title, width), (part.xaxis.label, width), (part.yaxis.label, height)):
            size = text.get_fontproperties().get_size_in_points()
            if text_width(text.get_text(), size) > inches:
                text.set_text(wrap(_unescaped(text.get_text()), inches, size, lines=4))
    around = margins(ax)
    if handles:
        below = ax.transAxes + ScaledTranslation(0, -around[1], ax.figure.dpi_scale_trans)
        room = (0.97 * (cell(ax).width - around[0] - around[2]), 0.2 * cell(ax).height)
        legend = _legend(ax, handles, room, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below)
        around[1] += legend.get_window_extent().height / ax.figure.dpi + _PAD
    grow(ax, height=(around[1] + around[3]) / 0.38)
    _fit(ax, around)
    return ax


def figure_legend(figure: Figure, handles: Sequence[Artist], title: str | None = None) -> None:
    """One legend under all the panels of our figure, which grows by its height."""
    width, height = figure.get_size_inches()
    legend = _legend(figure, handles, (width - 0.3, 0.3 * height), loc="outside lower center", title=title)
    figure.set_figheight(height + legend.get_window_extent().height / figure.dpi)


def _unescaped(text: str) -> str:
    return text.replace(r"\$", "$")


def _legend(parent: Axes | Figure, handles: Sequence[Artist], room: tuple[float, float], **place: Any) -> Legend:
    """The lowest legend of at most the room's width, in the largest type that keeps to its height."""
    labels = [str(handle.get_label()) for handle in handles]
    for size in (9, 8, 7):
        options = []
        for columns in range(1, min(len(labels), 6) + 1):
            inches = (room[0] - size / 72 * (4 * columns - 0.4)) / columns  # less the handles and the gaps
            longest = max(text_width(label, size) for label in labels)
            if columns > 1 and longest > 1.7 * inches:
                break
            shown = labels if longest <= inches else wrap_all(map(_unescaped, labels), inches, size, lines=3)
            heights = [1.2 * label.count("\n") + 1.35 for label in shown]
            options.append((max(map(math.fsum, np.array_split(heights, columns))) * size / 72, columns, shown))
        height, columns, shown = min(options)
        if height <= room[1]:
            break
    place |= {"handlelength": 2.4, "handletextpad": 0.6, "columnspacing": 1, "labelspacing": 0.3, "borderpad": 0.3}
    return parent.legend(handles, shown, ncols=columns, fontsize=size, frameon=False, borderaxespad=0.2, **place)


def _fit(ax: Axes, around: np.ndarray) -> None:
    """On a figure with no layout engine, move the Axes if their labels would leave their cell."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
    from matplotlib.transforms import Bbox

    if isinstance(ax.figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine):
        return
    inwards = np.array([1, 1, -1, -1])
    free = cell(ax).extents + inwards * around
    now = np.divide(ax.bbox.extents, ax.figure.dpi)
    if (inwards * (now - free) >= -_PAD).all() or (free[2:] - free[:2] < 0.3).any():
        return
    # The top never rises, since a title of the figure may follow. Axes placed by hand only shrink.
    shrunk = inwards * np.maximum(inwards * free, inwards * now)
    box = Bbox.from_extents(*(shrunk if ax.get_subplotspec() is None else (*free[:3], shrunk[3])))
    ax.set_position(box.transformed(ax.figure.dpi_scale_trans - ax.figure.transSubfigure))
    ax.set_in_layout(True)  # so that a later tight_layout still counts them
