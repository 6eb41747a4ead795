"""From a table to time, event, dropout and group."""

__all__ = ["repeats", "subjects"]
