"""The commands, a file each."""

__all__: list[str] = []
