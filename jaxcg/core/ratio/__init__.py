"""The hazard ratio of two groups under dependent drop-out. Start at estimate.py; docs/hazard-ratio.md derives it."""

__all__ = ["estimate", "risk_sets", "score", "small_strata", "weights"]
