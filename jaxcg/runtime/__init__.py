"""Threads, devices, compiled kernels, progress and safe output."""

__all__ = [
    "cache",
    "cores",
    "devices",
    "extras",
    "fingerprint",
    "kernels",
    "output",
    "programs",
    "progress",
    "threads",
    "user_functions",
    "wording",
]
