"""One HTML page that says how different the drop-outs would have had to be, to change a comparison of two groups."""

__all__ = ["analysis", "page", "phrases"]
