"""The RMST difference over two assumed taus."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.plots.style import Axes, axes, plain


def draw_tipping_point(
    table: pd.DataFrame, groups: tuple[Any, ...], horizon: float, alpha: float, family: str, ax: Axes | None
) -> Axes:
    """A heat map with a dot in each significant cell, and the boundary between the grid's points."""
    ax = axes(ax, (7.0, 5.5))
    (first, second) = map(plain, groups)
    grid = table.assign(z=table["difference"] / table["standard_error"]).pivot(index="tau1", columns="tau2")
    taus = grid.index.to_numpy()
    z = np.nan_to_num(grid["z"].to_numpy(float), posinf=1e6, neginf=-1e6)
    most = table["difference"].abs().max() or 1.0
    mesh = ax.pcolormesh(taus, taus, grid["difference"].to_numpy(float), cmap="RdBu", vmin=-most, vmax=most, alpha=0.8)
    ax.figure.colorbar(mesh, ax=ax, label=f"RMST to {horizon:g}: {first} minus {second}")
    critical = -NormalDist().inv_cdf(alpha / 2)
    if levels := [level for level in (-critical, critical) if z.min() < level < z.max()]:
        ax.contour(taus, taus, z, levels, colors="black", linewidths=2, linestyles="solid")
        ax.plot([], [], color="black", linewidth=2, label=f"p = {alpha:g}")
    if len(chosen := table[table["significant"]]):
        size = min(5, 80 / len(taus))
        ax.plot(chosen["tau2"], chosen["tau1"], ".", color="black", markersize=size, label="Significant")
    ax.plot(taus, taus, ":", color="0.3", linewidth=1, label="One tau for both")
    verdict = "no pair is significant" if chosen.empty else f"{len(chosen):,} of {len(table):,} pairs are significant"
    ax.set(xlabel=f"Assumed tau in group {second}", ylabel=f"Assumed tau in group {first}")
    ax.set_title(f"{family.capitalize()} copula: {verdict} at {alpha:g}", fontsize="medium")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    return ax
