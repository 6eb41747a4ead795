"""Arrays and tables in, matplotlib Axes out."""

__all__ = [
    "cross_validation",
    "curves",
    "forest",
    "hazard_ratios",
    "layout",
    "performance",
    "power",
    "power_grid",
    "style",
    "tests",
    "tipping_point",
    "tree",
]
