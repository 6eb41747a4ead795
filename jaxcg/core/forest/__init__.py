"""Growing a forest's trees, and finding their leaves."""

__all__ = ["growth", "rules"]
