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

# With more curves than this the table would crowd out the plot, so it is left out.
_MOST_ROWS = 16
# A row of the table is this many points high.
_ROW = 11


class RiskRow(NamedTuple):
    """One curve's row of the table: its numbers at risk at its own times, and the line that shows it."""

    label: str
    assumption: str
    time: np.ndarray
    at_risk: np.ndarray
    line: Line2D


class RiskTable:
    """The numbers at risk below one Axes. They are written again whenever the limits of its time axis change."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.rows = list[RiskRow]()
        # Once any label is too long for the table, each label has a short key that stands for it.
        self.keys: dict[str, str] = {}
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
        """The last time of any curve, or 1 if that is 0."""
        return max(row.time[-1] for row in self.rows) or 1.0

    @property
    def has_one_assumption(self) -> bool:
        """Whether all curves assume the same copula, so that the title can name it for all."""
        return len({row.assumption for row in self.rows}) == 1

    def show_all(self) -> None:
        """Name the curves in the legend, and widen the time axis to the last, unless the user has set its limits."""
        if len(self.rows) <= _MOST_ROWS:
            grow(self.ax, width=4.9 + len(self.rows) / 4.5, height=len(self.rows) * _ROW / 18)
        labels = dict.fromkeys(row.label for row in self.rows if row.label)
        if any(text_width(label, 8.3) > min(0.18 * cell(self.ax).width, 1.2) or "\n" in label for label in labels):
            self.keys = {label: short_key(index) for index, label in enumerate(labels)}
        for row in self.rows:
            name = row.label
            if row.label in self.keys:
                name = f"{self.keys[row.label]} {row.label}"
            parts = [name]
            if not self.has_one_assumption:
                parts.append(row.assumption)
            row.line.set_label(plain(", ".join(filter(None, parts))))
        if self._limits in (None, self.ax.get_xlim()):
            self._limits = self.ax.set_xlim(0, 1.02 * self.end)
        self._write(self.ax)

    def _ticks(self) -> list[float]:
        """The times at which numbers are written.

        Automatic ticks are made fixed, since they would move away from their numbers when the figure is laid out.
        """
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
        """Remove the table's texts, and write them anew for the present limits."""
        while self._texts:
            self._texts.pop().remove()
        # The table may take a good quarter of the height.
        if not 0 < len(self.rows) <= min(0.27 * cell(ax).height * 72 / _ROW, _MOST_ROWS):
            return

        def write(text: str, row: int, time: float | None = None, color: ColorType = "black") -> None:
            """Write a number below its `time`, or without a time a label at the left of the row."""
            if time is None:
                shift = margin
                across = "axes fraction"
                alignment = "right"
            else:
                shift = 0
                across = "data"
                alignment = "center"
            offset = shift, -48 - _ROW * row
            written = ax.annotate(
                text, (time or 0, 0), offset, (across, "axes fraction"), "offset points", annotation_clip=False
            )
            written.set(color=color, fontsize="small", horizontalalignment=alignment)
            self._texts.append(written)

        ticks = self._ticks()
        margin = -10 - 3 * len(str(max(row.at_risk[0] for row in self.rows)))
        write("At risk", -1)
        for index, row in enumerate(self.rows):
            write(plain(self.keys.get(row.label, row.label)), index, color=row.line.get_color())
            for tick, count in zip(ticks, at_risk_at(row.time, row.at_risk, ticks), strict=True):
                write(str(count), index, tick, row.line.get_color())
