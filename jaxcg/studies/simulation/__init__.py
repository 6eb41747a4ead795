"""Studies of users' own generators and methods, and how well those methods did."""

__all__ = ["functions", "performance", "simulate"]
