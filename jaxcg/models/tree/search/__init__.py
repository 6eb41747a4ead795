"""Finding a node's best split."""

__all__ = ["adjusted", "best_split", "candidates", "node_tests", "rule"]
