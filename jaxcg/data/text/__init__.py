"""From bytes to text, and from a column's text to numbers, dates or labels."""

__all__ = ["cells", "column_types", "dates", "decode", "labels", "numbers"]
