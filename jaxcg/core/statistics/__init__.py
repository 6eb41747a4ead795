"""The statistics and their tests."""

__all__ = [
    "bootstrap",
    "custom",
    "groups",
    "hazard_ratio",
    "hazard_ratio_score",
    "l1",
    "logrank",
    "multipliers",
    "permutation",
    "rmst",
    "splits",
]
