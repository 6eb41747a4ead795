"""The numbers at risk under an axes' curves. They follow its limits, and gain a row with each curve."""

from typing import Any, NamedTuple

import numpy as np

from jaxcg.plots.style import Axes, plain
from jaxcg.runtime.checks.times import at_risk_at

_MOST_ROWS = 8
_LONGEST_LABEL = 18


class RiskRow(NamedTuple):
    label: str
    assumption: str
    time: np.ndarray
    at_risk: np.ndarray
    line: Any


class RiskTable:
    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.rows = list[RiskRow]()
        self._texts: list[Any] = []
        self._limits: tuple[float, float] | None = None
        self._locator = ax.xaxis.get_major_locator()
        ax.callbacks.connect("xlim_changed", self._write)

    @classmethod
    def of(cls, ax: Axes) -> "RiskTable":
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
        for row in self.rows:
            parts = row.label, "" if self.has_one_assumption else row.assumption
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
        if not 0 < len(self.rows) <= _MOST_ROWS:
            return

        def write(text: str, row: int, time: float | None = None, color: Any = "black") -> None:
            place: dict[str, Any] = {"xy": (time, 0), "xycoords": ("data", "axes fraction"), "ha": "center"}
            if time is None:
                place = {"xy": (0, 0), "xycoords": "axes fraction", "ha": "right"}
            offset = margin if time is None else 0, -50 - 12 * row
            style: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": False, "fontsize": "small"}
            self._texts.append(ax.annotate(text, xytext=offset, color=color, **place, **style))

        ticks = self._ticks()
        margin = -10 - 3 * len(str(max(row.at_risk[0] for row in self.rows)))
        write("At risk", -1)
        for index, row in enumerate(self.rows):
            label = row.label if len(row.label) <= _LONGEST_LABEL else row.label[: _LONGEST_LABEL - 1] + "…"
            write(plain(label), index, color=row.line.get_color())
            for tick, count in zip(ticks, at_risk_at(row.time, row.at_risk, ticks), strict=True):
                write(str(count), index, tick, row.line.get_color())
