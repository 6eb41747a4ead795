"""Arithmetic, hashes and loops that keep XLA fast. Nothing here knows of survival."""

__all__ = ["arithmetic", "hashing", "hints", "loops", "rough_math", "schedule", "segments", "sorting"]
