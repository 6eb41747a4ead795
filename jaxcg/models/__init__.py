"""Models of survival given covariates, as scikit-learn estimators."""

__all__: list[str] = []
