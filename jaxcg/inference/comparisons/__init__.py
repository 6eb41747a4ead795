"""The tests of groups, a file each, and their warnings."""

__all__ = ["bootstrap", "few_events", "groups", "l1", "logrank", "rmst", "unequal_censoring"]
