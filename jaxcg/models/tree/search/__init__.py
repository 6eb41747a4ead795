"""Finding a node's best split."""

__all__ = ["best_split", "candidates", "node_tests", "rule"]
