"""Hazard ratios with their intervals: of one fit, and against the assumed tau.

They are drawn as coefficients, on an axis that is labelled in ratios, since a ratio can overflow.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from jaxcg.plots.layout import cell, finish, grow, make_room, margins
from jaxcg.plots.style import COLORS, Axes, axes, cross_ratio_axis, text_width, wrap_all

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axis import Axis

_MOST_ROWS = 60
_MOST_PANELS = 24
_LARGEST_COEF = 25  # beyond it a ratio says nothing to a reader


def term_labels(table: pd.DataFrame, per_unit: Collection[str] = ()) -> list[str]:
    """``age``, or ``stage: 2 vs 1``. A column in `per_unit` could be mistaken for categories, and is marked so."""
    labels = []
    for name, level, reference in table[["feature", "category", "reference"]].itertuples(index=False):
        if isinstance(level, str):
            labels.append(f"{name}: {level} vs {reference}")
        elif name in per_unit:
            labels.append(f"{name}, per unit")
        else:
            labels.append(name)
    return labels


def ratio_texts(table: pd.DataFrame) -> list[list[str]]:
    """Each row's ratio and limits, with the digits that tell them apart."""
    texts = []
    for row in table[["hazard_ratio", "lower", "upper", "standard_error"]].to_numpy():
        decimals = min(1 - math.floor(math.log10(row[3])), 12) if 0 < row[3] < 0.1 and 0.5 < row[0] < 2 else None
        form = "#.3g" if decimals is None else f".{decimals}f"
        texts.append(["" if math.isnan(value) else f"{value:{form}}".rstrip(".") for value in row[:3]])
    return texts


def _limits(table: pd.DataFrame, level: float) -> tuple[pd.Series, pd.Series]:
    reach = NormalDist().inv_cdf(0.5 + level / 2) * table["standard_error"]
    return table["coef"] - reach, table["coef"] + reach


def _label_in_ratios(axis: Axis, most: int) -> bool:
    """Tick round ratios, each where it has room, if the coefficients allow."""
    from matplotlib.ticker import MaxNLocator

    low, high = sorted(axis.get_view_interval())
    if max(-low, high) > _LARGEST_COEF:
        return False
    if high - low < 1.5:
        ratios = list(MaxNLocator(most, steps=[1, 2, 5]).tick_values(math.exp(low), math.exp(high)))
    else:
        powers = sorted(range(-11, 11), key=abs)
        ratios = [digit * 10.0**power for digit in (1, 2, 5) for power in powers]
    # Round steps from 1 upwards can all miss the short side below it.
    if low < 0 and not any(math.exp(low) <= ratio < 1 for ratio in ratios):
        ratios.insert(0, math.ceil(10 * math.exp(low)) / 10)
    ticks: dict[float, str] = {}
    for ratio in (1, *ratios):
        place = math.log(ratio) if ratio > 0 else -math.inf
        if low <= place <= high and all(abs(place - other) > (high - low) / (1.5 * most) for other in ticks):
            ticks[place] = f"{ratio:.12g}" if 1e-4 < ratio < 1e4 else f"{ratio:.0e}"
    axis.set_ticks(sorted(ticks), [ticks[place] for place in sorted(ticks)])
    return True


def draw_hazard_ratios(
    table: pd.DataFrame, level: float, title: str, ax: Axes | None, per_unit: Collection[str] = ()
) -> Axes:
    """A point and an interval for each of the first rows, from the top down, with the numbers if they fit."""
    ax = axes(ax, (7.5, 1.6 + 0.34 * min(len(table), _MOST_ROWS)))
    labels = term_labels(table.head(_MOST_ROWS), per_unit)
    ratios = ["{} ({} to {})".format(*row) if row[0] else "no estimate" for row in ratio_texts(table.head(_MOST_ROWS))]
    label_width, ratio_width = (max((text_width(text, 9) for text in texts), default=0) for texts in (labels, ratios))
    grow(ax, width=4.2 + min(label_width, 4.5) + ratio_width)
    has_ratios = ratio_width < 0.28 * cell(ax).width
    room = max(cell(ax).height - 1.2, 0.5)
    shown = table.head(min(_MOST_ROWS, int(room / 0.12)))
    size = min(9, 60 * room / max(len(shown), 1))
    lines = 2 if room > len(shown) * size / 31 else 1
    rows = np.arange(len(shown))
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.hlines(rows, *_limits(shown, level), color=COLORS[0], linewidth=1.2)
    ax.plot(shown["coef"], rows, "o", color=COLORS[0], markersize=5)
    ax.set_yticks(
        rows,
        wrap_all(labels[: len(shown)], (0.33 if has_ratios else 0.42) * cell(ax).width, size, lines),
        fontsize=size,
    )
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    if has_ratios:
        numbers = ax.secondary_yaxis("right")
        numbers.set_ticks(rows, ratios[: len(shown)], fontsize=size)
        numbers.tick_params(length=0)
        numbers.spines["right"].set_visible(False)
    scale = "Hazard ratio" if _label_in_ratios(ax.xaxis, 5) else "Log hazard ratio"
    ax.set_xlabel(f"{scale}, with its {100 * level:g}% interval")
    ax.set_title(title + f"\nThe first {len(shown)} of {len(table):,}" * (len(shown) < len(table)), fontsize="medium")
    return finish(ax)


def draw_ratios_over_tau(
    table: pd.DataFrame,
    level: float,
    family: str,
    given: Sequence[Axes] | None,
    per_unit: Collection[str] = (),
    note: str | None = None,
) -> list[Axes]:
    """A panel for each term, whose rows lie together. The `note` stands below the axis of tau."""
    n_taus = table["tau"].nunique()
    n_terms = len(table) // n_taus
    count = min(n_terms, _MOST_PANELS)
    across = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    xlabel = f"Assumed tau ({family.capitalize()} copula)"
    if note:
        xlabel += f";\n{note}"
    if given is None:
        panels = _new_grid(count, across, n_terms)
    elif len(panels := list(np.ravel(np.asarray(given, object)))) != count:
        raise ValueError(f"axes must be {count} matplotlib Axes, one for each coefficient; got {len(panels)}")
    inches = min(cell(ax).width for ax in panels) - 0.9 if given is not None else 5.5 if count == 1 else 2.5
    titles = wrap_all(term_labels(table.iloc[::n_taus].head(count), per_unit), inches, lines=3)
    for index, (ax, title) in enumerate(zip(panels, titles, strict=True)):
        rows = table.iloc[index * n_taus : (index + 1) * n_taus]
        lower, upper = _limits(rows, level)
        ax.axhline(0, color="0.4", linewidth=0.8)
        ax.fill_between(rows["tau"], lower, upper, color=COLORS[0], alpha=0.15, linewidth=0)
        if n_taus <= 20:
            ax.vlines(rows["tau"], lower, upper, color=COLORS[0], alpha=0.4, linewidth=0.8)
        ax.plot(rows["tau"], rows["coef"], "o-" if n_taus <= 20 else "-", color=COLORS[0], markersize=4)
        if rows["coef"].isna().all():
            ax.set_xlim(table["tau"].min() - 0.05, table["tau"].max() + 0.05)
            ax.set_ylim(-1, 1)
            ax.text(0.5, 0.7, "No estimate", transform=ax.transAxes, horizontalalignment="center")
        ax.set_title(title, fontsize="medium")
        in_ratios = _label_in_ratios(ax.yaxis, 5)
        if given is not None or index % across == 0 or not in_ratios:
            ax.set_ylabel(f"{'Hazard ratio' if in_ratios else 'Log hazard ratio'}\n({100 * level:g}% interval)")
        if given is not None or index >= count - across:
            ax.set_xlabel(xlabel)
        if given is not None or index < across:
            cross_ratio_axis(ax, family, brief=count > 1)
        if count == 1:
            finish(ax)
        elif given is not None:
            make_room(ax, margins(ax))
    return panels


def _new_grid(count: int, across: int, n_terms: int) -> list[Axes]:
    import matplotlib.pyplot as plt

    if count == 1:
        return [axes()]
    down = math.ceil(count / across)
    figure = plt.figure(figsize=(0.6 + 3.3 * across, 1.0 + 2.5 * down), layout="constrained")
    if count < n_terms:
        figure.suptitle(f"The first {count} of {n_terms:,} coefficients", fontsize="medium")
    panels = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    return panels
