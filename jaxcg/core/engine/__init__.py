"""Any two-sample statistic over many labelings, under any schedule."""

__all__ = ["labelings", "pvalues", "replicates", "rounds", "scoring", "statistic", "stopping", "tally"]
