"""Reading a simulation's rows and their truths, for the measures of performance."""

__all__ = ["replicates", "truth"]
