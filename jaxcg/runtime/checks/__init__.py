"""Users' arguments, checked once on the way in."""

__all__ = ["cohort", "frames", "groups", "options", "times", "values"]
