"""Simulated data."""

__all__ = ["designs", "pairs", "tree_design", "trials"]
