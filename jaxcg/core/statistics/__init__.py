"""The statistics and their tests."""

__all__ = [
    "bootstrap",
    "custom",
    "groups",
    "hazard_ratio",
    "l1",
    "logrank",
    "multipliers",
    "permutation",
    "rmst",
    "splits",
]
