"""Null distributions, cut into kernel calls on all cores."""

__all__ = ["calls", "listed", "permutations"]
