"""A test's null distribution, and its sensitivity to tau."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcg.plots.style import COLORS, Axes, plain


def two_panels(given: Sequence[Axes] | None) -> tuple[Axes, Axes]:
    """The user's two Axes, or new ones side by side."""
    if given is None:
        import matplotlib.pyplot as plt

        given = plt.subplots(1, 2, figsize=(11.0, 4.8), layout="constrained")[1]
        for ax in given:
            ax.spines[["top", "right"]].set_visible(False)
    if np.shape(np.asarray(given, object)) != (2,):
        raise ValueError(f"axes must be two matplotlib Axes, one for each panel; got {given!r}")
    return given[0], given[1]


def draw_null(null: np.ndarray, observed: float, pvalue: float, name: str, ax: Axes) -> Axes:
    """A histogram of the permuted statistics, with those that reach the observed one in colour."""
    finite = null[np.isfinite(null)]
    end = max(finite.max(initial=0), observed if np.isfinite(observed) else 0) or 1.0
    width = end / 40
    # One edge falls on the observed value, so that no bar is partly beyond it.
    edges = np.arange(-1, 43) * width + (observed * (1 - 1e-9) % width if np.isfinite(observed) else 0)
    counts = np.histogram(finite, edges)[0]
    colors = np.where(edges[:-1] + width / 2 > observed, COLORS[4], "0.75")
    ax.bar(edges[:-1], counts, width, align="edge", color=colors)
    ax.set_xlim(0, 1.08 * end)
    ax.axvline(min(observed, 1.05 * end), color="black", label=f"Observed: {observed:.3g}, p = {pvalue:.3g}")
    infinite = f" ({len(null) - len(finite):,} infinite, not shown)" if len(finite) < len(null) else ""
    ax.set(xlabel=name, ylabel="Labelings")
    ax.set_title(f"Null distribution over {len(null):,} labelings{infinite}", fontsize="medium")
    ax.margins(y=0.12)
    ax.legend(loc="upper right", edgecolor="none", framealpha=0.9)
    return ax


def draw_sensitivity(
    table: pd.DataFrame,
    changes: Sequence[tuple[float, float]],
    alpha: float,
    effect: str,
    family: str,
    panels: tuple[Axes, Axes],
) -> tuple[Axes, Axes]:
    """The effect and the p-value against tau, with the stretches where the conclusion changes shaded."""
    left, right = panels
    left.plot(table["tau"], table["effect"], "o-", color=COLORS[0])
    if "lower" in table:
        band = {"color": COLORS[0], "alpha": 0.15, "linewidth": 0, "label": f"{100 * (1 - alpha):g}% interval"}
        left.fill_between(table["tau"], table["lower"], table["upper"], **band)  # type: ignore[arg-type]
        left.margins(y=0.15)
        left.legend(frameon=False, loc="upper right")
    left.axhline(0, color="0.4", linewidth=0.8)
    left.set_ylabel(plain(effect))
    right.errorbar(table["tau"], table["pvalue"], table["pvalue_se"], fmt="o-", color=COLORS[0])
    right.axhline(alpha, color=COLORS[1], linestyle="--", label=f"alpha = {alpha:g}")
    right.set(yscale="log", ylim=(min(table["pvalue"].min(), alpha) / 2, 1.1), ylabel="p-value")
    right.yaxis.set_major_formatter("{x:g}")
    for ax in panels:
        ax.set_xlabel(f"Assumed tau ({family.capitalize()} copula)")
        for index, (low, high) in enumerate(changes):
            ax.axvspan(low, high, color="0.9", zorder=0, label=None if index else "Conclusion changes")
    right.legend(frameon=False)
    return panels
