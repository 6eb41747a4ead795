"""The copula-graphic estimator and its variance."""

__all__ = ["backward", "curve", "follow", "hazards", "jumps", "sample", "unseen", "weighted"]
