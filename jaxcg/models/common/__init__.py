"""What the models share: covariates, inputs, settings and saved documents."""

__all__ = ["covariates", "document", "estimator", "inputs", "notes", "settings", "step_function"]
