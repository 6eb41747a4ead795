"""Users' files as tables and outcomes, and the PBC data."""

__all__ = ["options", "pbc", "read", "table"]
