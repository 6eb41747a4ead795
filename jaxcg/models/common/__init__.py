"""What the models share: covariates, inputs, settings and saved documents."""

__all__ = ["covariates", "document", "estimator", "inputs", "settings", "step_function"]
