"""The copula-graphic estimator and its variance."""

__all__ = ["curve", "follow", "jumps", "sample", "weighted"]
