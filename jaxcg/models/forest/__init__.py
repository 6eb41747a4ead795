"""The survival forest."""

__all__ = ["curves", "ensemble", "estimator", "evaluation", "grow", "settings"]
