"""Any two-sample statistic over many labelings, under any schedule."""

__all__ = ["labelings", "scoring", "screen", "statistic", "tally"]
