"""One HTML page that says whether a comparison of two groups survives dependent drop-out."""

__all__ = ["analysis", "page"]
