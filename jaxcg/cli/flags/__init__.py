"""The flags that commands share, and the messages that name them."""

__all__ = ["common", "covariates", "files", "parsing", "question", "settings"]
