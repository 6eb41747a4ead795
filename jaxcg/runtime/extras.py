"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType


class MissingExtraError(ImportError, ValueError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of jaxcg installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it with: pip install "jaxcg[{extra}]"'
        ) from error
