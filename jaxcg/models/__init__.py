"""Models of survival given covariates, as scikit-learn estimators."""

__all__ = ["saved"]
