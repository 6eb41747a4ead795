"""Reads each file format into raw columns."""

__all__ = ["delimited", "layout", "limits", "regular", "sheet", "typed_files", "workbook"]
