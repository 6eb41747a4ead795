"""The command: flags in, text out. Heavy imports stay inside a command, so that help is instant."""

__all__ = ["main"]
