"""Cox models for the event and the drop-out, joined by a copula."""

__all__ = ["baselines", "cox", "fit"]
