"""The statistics and their tests."""

__all__ = [
    "bootstrap",
    "custom",
    "groups",
    "l1",
    "logrank",
    "multipliers",
    "permutation",
    "rmst",
    "splits",
]
