"""Decodes bytes to text, and parses a column's text as numbers, dates or labels."""

__all__ = ["cells", "column_types", "dates", "decode", "labels", "numbers"]
