"""Threads, devices, compiled kernels, progress and safe output."""

__all__ = [
    "cache",
    "cores",
    "devices",
    "extras",
    "fingerprint",
    "forks",
    "kernels",
    "output",
    "progress",
    "threads",
    "wording",
]
