"""Simulation studies."""

__all__ = ["replicate"]
