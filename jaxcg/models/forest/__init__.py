"""The random survival forest, which predicts by the CGE of a subject's weighted neighbours."""

__all__ = ["curves", "ensemble", "estimator", "evaluation", "grow", "settings"]
