"""Taking in a user's functions: tracing them, catching their slips, and sending them to Dask workers."""

__all__ = ["shipping", "tracing"]
