"""What all plots share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = object  # Annotations must not cost the import of matplotlib.

# Okabe and Ito's palette, which colour-blind readers can tell apart; the faint yellow comes last.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


def plain(text: object) -> str:
    """A user's text as matplotlib must be given it to draw it unchanged."""
    shown = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text)).replace("$", r"\$")
    # Legends leave out labels that start with an underscore.
    return " " + shown if shown.startswith("_") else shown


def axes(ax: Axes | None = None, figsize: tuple[float, float] = (7.0, 4.5)) -> Axes:
    """`ax` as it is, or else new Axes in the house style."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=figsize, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax
