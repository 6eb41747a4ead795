"""The copula families, a file each."""

__all__ = ["base", "clayton", "families", "frank", "gumbel", "independence", "joe"]
