"""The RMST difference over two assumed taus."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcg.plots.layout import finish, is_constrained, margins
from jaxcg.plots.style import Axes, axes, cross_ratio_axis, short_key, text_width, wrap_all

if TYPE_CHECKING:
    from matplotlib.collections import QuadMesh


def draw_tipping_point(
    table: pd.DataFrame, groups: tuple[object, ...], horizon: float, alpha: float, family: str, ax: Axes | None
) -> Axes:
    """A heat map with a dot in each significant cell, and the boundary between the grid's points."""
    ax = axes(ax, (8.5, 7.0))
    first, second = wrap_all(groups, 5, lines=1)
    difference = f"{first} minus {second}"
    if text_width(difference) > 2.5:
        difference = f"{short_key(0)} minus {short_key(1)}"
        first, second = f"{short_key(0)} {first}", f"{short_key(1)} {second}"
    grid = table.assign(z=table["difference"] / table["standard_error"]).pivot(index="tau1", columns="tau2")
    taus = grid.index.to_numpy()
    z = np.nan_to_num(grid["z"].to_numpy(float), posinf=1e6, neginf=-1e6)
    most = table["difference"].abs().max() or 1.0
    mesh = ax.pcolormesh(taus, taus, grid["difference"].to_numpy(float), cmap="RdBu", vmin=-most, vmax=most, alpha=0.8)
    critical = -NormalDist().inv_cdf(alpha / 2)
    if levels := [level for level in (-critical, critical) if z.min() < level < z.max()]:
        ax.contour(taus, taus, z, levels, colors="black", linewidths=2, linestyles="solid")
        ax.plot([], [], color="black", linewidth=2, label=f"p = {alpha:g}")
    if len(chosen := table[table["significant"]]):
        size = min(5, 80 / len(taus))
        ax.plot(chosen["tau2"], chosen["tau1"], ".", color="black", markersize=size, label="Significant")
    ax.plot(taus, taus, ":", color="0.3", linewidth=1, label="One tau for both")
    verdict = "no pair is significant" if chosen.empty else f"{len(chosen):,} of {len(table):,} pairs are significant"
    verdict = "no pair can be tested" if table["pvalue"].isna().all() else verdict
    ax.set(xlabel=f"Assumed tau in group {second}", ylabel=f"Assumed tau in group {first}")
    ax.set_title(f"{family.capitalize()} copula: {verdict} at {alpha:g}", fontsize="medium")
    cross_ratio_axis(ax, family)
    cross_ratio_axis(ax, family, "right")
    _color_bar(ax, mesh, f"RMST to {horizon:g}: {difference}")
    return finish(ax)


def _color_bar(ax: Axes, mesh: QuadMesh, label: str) -> None:
    from matplotlib.transforms import ScaledTranslation

    bar = None
    if not is_constrained(ax):
        # Only constrained layout would keep the bar clear of the second axis. As an inset, it moves with the map.
        beside = ScaledTranslation(margins(ax)[2] + 0.05, 0, ax.figure.dpi_scale_trans)
        bar = ax.inset_axes((1, 0, 0.04, 1), transform=ax.transAxes + beside)
    ax.figure.colorbar(mesh, bar, ax, pad=0.02, aspect=30).set_label(label, fontsize=9)
