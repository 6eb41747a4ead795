"""The flags that commands share, and the messages that name them."""

__all__ = ["common", "covariates", "cross_ratio", "files", "parsing", "question", "regression", "settings"]
