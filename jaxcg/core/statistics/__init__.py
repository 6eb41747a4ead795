"""The statistics and their tests."""

__all__ = ["bootstrap", "groups", "l1", "logrank", "replicates", "rmst", "splits"]
