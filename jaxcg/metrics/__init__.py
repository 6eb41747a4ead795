"""Scores of predictions: Harrell's C and the Brier score."""

__all__ = ["brier", "concordance"]
