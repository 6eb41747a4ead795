"""Reads each file format into raw columns."""

__all__ = ["delimited", "layout", "limits", "sheet", "typed_files", "workbook"]
