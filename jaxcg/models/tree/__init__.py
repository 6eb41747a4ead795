"""The survival tree, which splits its nodes by permutation tests."""

__all__ = ["cross_validation", "estimator", "evaluation", "grow", "settings"]
