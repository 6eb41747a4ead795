"""Any two-sample statistic over many labelings, under any schedule."""

__all__ = ["labelings", "pvalues", "replicates", "scoring", "statistic", "stopping", "tally"]
