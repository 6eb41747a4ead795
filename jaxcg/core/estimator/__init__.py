"""The copula-graphic estimator and its variance."""

__all__ = ["curve", "derivatives", "follow", "jumps", "sample", "unseen", "weighted"]
