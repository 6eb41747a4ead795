"""What a config can ask for, and running it into a folder."""

__all__ = ["config", "runner"]
