"""The survival tree."""

__all__ = ["cross_validation", "estimator", "evaluation", "grow", "settings"]
