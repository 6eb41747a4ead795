"""Knowing a Python function again by its code and the values that it captures, where no traced program can tell."""

import ast
import dis
import hashlib
import inspect
import linecache
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import NamedTuple

import jax
import numpy as np

from jaxcg.core.copulas.base import Copula
from jaxcg.runtime.programs import is_library

# A function that does one of these may keep a log or a cache in a list or a dict, which is then no setting of it.
_MUTATIONS = {"append", "extend", "add", "update", "setdefault", "pop", "STORE_SUBSCR"}


class Marks(NamedTuple):
    """Neither sees comments, docstrings or the place in a file."""

    code: str
    """Of the bytecode that runs, which each Python compiles in its own way."""
    source: str
    """Of the text in the file, which may have been edited since."""


def marks_of(function: Callable[..., object]) -> Marks:
    return Marks(
        *(hashlib.sha256(repr(_described(function, spell, [])).encode()).hexdigest() for spell in (_bytecode, _text))
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):
            yield instruction


def _bytecode(code: CodeType) -> object:
    steps = list(_instructions(code))
    return [
        (step.opname, sorted(map(repr, step.argval)) if isinstance(step.argval, frozenset) else step.argval)
        for step in steps
    ]


def _text(code: CodeType) -> object:
    found = []
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
                found.append(ast.unparse(node))
            elif isinstance(node, ast.FunctionDef):
                first_line = node.decorator_list[0].lineno if node.decorator_list else node.lineno
                body = node.body[ast.get_docstring(node) is not None :]
                found += map(ast.unparse, body if first_line == code.co_firstlineno else [])
    return found or _bytecode(code)


def _described(
    value: object, spell: Callable[[CodeType], object], within: list[object], containers: bool = True
) -> object:
    """Plain values in full, the user's functions by their code, and anything else by its name."""
    if any(value is outer for outer in within):
        return "itself"
    describe = partial(_described, spell=spell, within=[*within, value], containers=containers)
    if isinstance(value, int | float | str | bytes | None):
        return value
    if isinstance(value, Copula):
        return value.family, describe(value.theta)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return describe(jax.random.key_data(value))
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
        return value.shape, hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    if isinstance(value, tuple) or (containers and isinstance(value, list | Mapping)):
        return list(map(describe, value.items() if isinstance(value, Mapping) else value))
    if isinstance(value, partial):
        return describe((value.func, value.args, tuple(value.keywords.items())))
    if isinstance(value, MethodType):
        return describe((value.__func__, value.__self__))
    if isinstance(value, FunctionType) and not is_library(value.__code__.co_filename):
        steps = list(_instructions(value.__code__))
        mutates = any(step.opname in _MUTATIONS or str(step.argval) in _MUTATIONS for step in steps)
        captured = [(name, describe(item, containers=not mutates)) for name, item in _captured(value, steps)]
        return spell(value.__code__), captured
    if inspect.isfunction(wrapped := getattr(value, "__wrapped__", None)):
        return describe(wrapped)
    call = type(value).__call__
    if isinstance(call, FunctionType) and not is_library(call.__code__.co_filename):
        # Its attributes are settings, unless it writes to some.
        writes = any(
            step.opname == "STORE_ATTR" or str(step.argval) in _MUTATIONS for step in _instructions(call.__code__)
        )
        return describe((call, None if writes else tuple(getattr(value, "__dict__", {}).items())))
    return value.__name__ if inspect.isroutine(value) or inspect.isclass(value) else type(value).__name__


def _captured(function: FunctionType, steps: list[dis.Instruction]) -> list[tuple[str, object]]:
    """Its defaults, and the outer variables that it reads and does not assign."""
    found = {
        step.argval: function.__globals__[step.argval]
        for step in steps
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not set yet
            found[name] = cell.cell_contents
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    return [("", defaults), *((name, found[name]) for name in sorted(found) if name not in assigned)]
