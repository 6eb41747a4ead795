"""From a table to time, event, dropout and group."""

__all__ = ["frame", "options", "repeats", "rows", "subjects"]
