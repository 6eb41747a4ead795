"""The numbers at risk under an axes' curves. They follow its limits, and gain a row with each curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxcg.plots.layout import cell, grow
from jaxcg.plots.style import Axes, plain, short_key, text_width
from jaxcg.runtime.checks.times import at_risk_at

if TYPE_CHECKING:
    from matplotlib.lines import Line2D
    from matplotlib.text import Annotation
    from matplotlib.typing import ColorType

_MOST_ROWS = 16
_ROW = 11  # points


class RiskRow(NamedTuple):
    label: str
    assumption: str
    time: np.ndarray
    at_risk: np.ndarray
    line: Line2D


class RiskTable:
    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.rows = list[RiskRow]()
        self.keys: dict[str, str] = {}  # what stands for each label, once one is too long
        self._texts: list[Annotation] = []
        self._limits: tuple[float, float] | None = None
        self._locator = ax.xaxis.get_major_locator()
        ax.callbacks.connect("xlim_changed", self._write)

    @classmethod
    def of(cls, ax: Axes) -> RiskTable:
        """The table of these axes; a new one if they have been cleared."""
        table = vars(ax).get("_jaxcg_risk_table")
        if table is None or not any(row.line in ax.lines for row in table.rows):
            table = vars(ax)["_jaxcg_risk_table"] = cls(ax)
        return table

    @property
    def end(self) -> float:
        return max(row.time[-1] for row in self.rows) or 1.0

    @property
    def has_one_assumption(self) -> bool:
        return len({row.assumption for row in self.rows}) == 1

    def show_all(self) -> None:
        """Name the curves in the legend, and widen the time axis to the last, unless the user has set its limits."""
        if len(self.rows) <= _MOST_ROWS:
            grow(self.ax, width=4.9 + len(self.rows) / 4.5, height=len(self.rows) * _ROW / 18)
        labels = dict.fromkeys(row.label for row in self.rows if row.label)
        if any(text_width(label, 8.3) > min(0.18 * cell(self.ax).width, 1.2) or "\n" in label for label in labels):
            self.keys = {label: short_key(index) for index, label in enumerate(labels)}
        for row in self.rows:
            name = f"{self.keys[row.label]} {row.label}" if row.label in self.keys else row.label
            parts = name, "" if self.has_one_assumption else row.assumption
            row.line.set_label(plain(", ".join(filter(None, parts))))
        if self._limits in (None, self.ax.get_xlim()):
            self._limits = self.ax.set_xlim(0, 1.02 * self.end)
        self._write(self.ax)

    def _ticks(self) -> list[float]:
        """Fixed, since automatic ones would move away from their numbers when the figure is laid out."""
        from matplotlib.ticker import AutoLocator, FixedLocator

        (low, high) = sorted(self.ax.get_xlim())
        locator = self.ax.xaxis.get_major_locator()
        if locator is self._locator and self.ax.get_xscale() == "linear":
            locator = AutoLocator()
            locator.set_axis(self.ax.xaxis)
            self._locator = locator = FixedLocator(list(locator.tick_values(low, high)))
            self.ax.xaxis.set_major_locator(locator)
        return [tick for tick in locator() if max(low, 0) <= tick <= high + 1e-9 * (high - low)]

    def _write(self, ax: Axes) -> None:
        while self._texts:
            self._texts.pop().remove()
        # The table may take a good quarter of the height.
        if not 0 < len(self.rows) <= min(0.27 * cell(ax).height * 72 / _ROW, _MOST_ROWS):
            return

        def write(text: str, row: int, time: float | None = None, color: ColorType = "black") -> None:
            offset = margin if time is None else 0, -48 - _ROW * row
            across = "axes fraction" if time is None else "data"
            written = ax.annotate(
                text, (time or 0, 0), offset, (across, "axes fraction"), "offset points", annotation_clip=False
            )
            written.set(color=color, fontsize="small", horizontalalignment="right" if time is None else "center")
            self._texts.append(written)

        ticks = self._ticks()
        margin = -10 - 3 * len(str(max(row.at_risk[0] for row in self.rows)))
        write("At risk", -1)
        for index, row in enumerate(self.rows):
            write(plain(self.keys.get(row.label, row.label)), index, color=row.line.get_color())
            for tick, count in zip(ticks, at_risk_at(row.time, row.at_risk, ticks), strict=True):
                write(str(count), index, tick, row.line.get_color())
