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
    "shipping",
    "threads",
    "tracing",
    "user_functions",
    "wording",
]
