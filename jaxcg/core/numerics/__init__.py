"""Arithmetic, hashes and loops that keep XLA fast. Nothing here knows of survival."""

__all__ = ["arithmetic", "hashing", "hints", "loops", "normal", "rough_math", "schedule", "segments", "sorting"]
