"""From each file format to raw columns."""

__all__ = ["delimited", "layout", "limits", "regular", "sheet", "typed_files", "workbook"]
