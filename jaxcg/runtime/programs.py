"""Users' JAX functions: traced before any work, refused by their own line, and known by what they compute."""

import hashlib
import inspect
import linecache
import re
import sysconfig
import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from jaxcg.runtime.threads import in_float64

# Arrays in tuples, dicts and other containers that JAX knows.
PyTree = Any

_LIBRARIES = (Path(__file__).parents[1], *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")))
_JAX_ADVICE = "Write it with jax.numpy and jax.random, and use jnp.where in place of `if`"


class ShapeError(ValueError):
    """A user's function returned the wrong thing. The message goes on from the function's name."""


@dataclass(frozen=True)
class Program:
    """A user's function. Two are equal, and share their compiled code, if they were traced to the same program."""

    function: Callable[..., PyTree] = field(compare=False)
    digest: str
    calls_back: bool = False
    """Into Python, whose doings are not in the program. Its code is then never shared."""

    def __call__(self, *args: PyTree, **kwargs: PyTree) -> PyTree:
        return self.function(*args, **kwargs)


class Traced(NamedTuple):
    program: Program
    shapes: PyTree
    """Of what it returns."""
    mark: str
    """The program's digest as a later process would find it."""
    reads: list[bool]
    """For each leaf of the arguments: whether any operation takes it."""
    needs: list[bool]
    """And whether the result depends on it."""


def is_library(file: str) -> bool:
    return any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)


def unwrapped(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The Python function behind decorators, partials and callable objects."""
    function = inspect.unwrap(function)
    if isinstance(function, partial):
        return unwrapped(function.func)
    return function if inspect.isroutine(function) or inspect.isclass(function) else type(function).__call__


def place_of(function: Callable[..., PyTree], error: BaseException | None = None) -> str:
    """`` (study.py, line 12: text)``: the user's line that raised the error, or else the function's first."""
    frames = [
        (frame.filename, frame.lineno or 0) for frame in traceback.extract_tb(error.__traceback__ if error else None)
    ]
    if code := getattr(unwrapped(function), "__code__", None):
        frames.insert(0, (code.co_filename, code.co_firstlineno))
    for file, line in [frame for frame in frames if not is_library(frame[0])][-1:]:
        text = linecache.getline(file, line).strip()
        return f" ({Path(file).name}, line {line}{': ' * bool(text)}{text})"
    return ""


def trace(
    call: Callable[..., PyTree],
    arguments: tuple[PyTree, ...],
    name: str,
    source: Callable[..., PyTree],
    advice: str = "",
) -> Traced:
    """Trace `call`, which wraps the user's function `source`. It is done twice, to see that nothing else is random."""

    def once() -> tuple[ClosedJaxpr, PyTree]:
        try:
            # A new function each time, or JAX would answer from its cache though a captured value has changed.
            return jax.make_jaxpr(lambda *given: call(*given), return_shape=True)(*arguments)
        except ShapeError as error:
            raise ValueError(f"{name}{place_of(source)} {error}") from None
        except Exception as error:
            said = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"
            is_of_tracing = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError) or "race" in str(
                error
            )
            raise ValueError(
                f"{name}{place_of(source, error)} must work under jax.jit, but raised {said}."
                + f" {_JAX_ADVICE}.{advice}" * is_of_tracing
            ) from error

    with in_float64():
        closed, shapes = once()
        digests = _Digests()
        mark = digests.of(closed)
        if _Digests().of(once()[0]) != mark:
            raise ValueError(
                f"{name}{place_of(source)} gives other numbers each time that it is traced, so some of them do not "
                "depend on the key. A compiled function would repeat one draw of np.random or random in every "
                f"replicate: draw with jax.random and the key.{advice}"
            )
    jaxpr = closed.jaxpr
    mark = hashlib.sha256(f"{mark} {jax.tree.structure(shapes)}".encode()).hexdigest()
    taken = {id(atom) for atoms in (jaxpr.outvars, *(equation.invars for equation in jaxpr.eqns)) for atom in atoms}
    program = Program(call, mark + uuid4().hex * digests.calls_back, digests.calls_back)
    needs = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]
    return Traced(program, shapes, mark, [id(atom) in taken for atom in jaxpr.invars], list(needs))


class _Digests:
    """Of operations and constants alone: names, lines and comments leave no trace."""

    def __init__(self) -> None:
        self.known: dict[int, str] = {}
        self.calls_back = False

    def of(self, value: object) -> str:
        if isinstance(value, ClosedJaxpr | Jaxpr):
            if id(value) not in self.known:
                self.known[id(value)] = self._of_program(value)
            return self.known[id(value)]
        if isinstance(value, tuple | list):
            return f"({' '.join(map(self.of, value))})"
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return self.of(jax.random.key_data(value))
        if hasattr(value, "__array__") and not isinstance(value, type):
            array = np.asarray(value)
            return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
        if callable(value) or hasattr(value, "call_wrapped"):
            return ""  # a rule for derivatives or batches; where it was used, it is part of the program
        return re.sub(r"0x[0-9a-f]+", "", repr(value))

    def _of_program(self, program: ClosedJaxpr | Jaxpr) -> str:
        jaxpr = getattr(program, "jaxpr", program)
        numbers: dict[int, int] = {}

        def atoms(some: list[Any]) -> list[object]:
            return [
                (
                    self.of(atom.val) if isinstance(atom, Literal) else numbers.setdefault(id(atom), len(numbers)),
                    str(atom.aval),
                )
                for atom in some
            ]

        parts: list[object] = [self.of(getattr(program, "consts", ())), atoms([*jaxpr.constvars, *jaxpr.invars])]
        for equation in jaxpr.eqns:
            self.calls_back |= "callback" in equation.primitive.name
            settings = sorted((name, self.of(value)) for name, value in equation.params.items() if name != "name")
            parts.append((equation.primitive.name, settings, atoms([*equation.invars, *equation.outvars])))
        return hashlib.sha256(repr([*parts, atoms(jaxpr.outvars)]).encode()).hexdigest()


def named_parameters(function: Callable[..., object], supplied: Collection[str], what: str) -> tuple[str, ...]:
    """Those of the `supplied` names that the function has. It may have no other without a default."""
    if not callable(function):
        raise ValueError(f"{what} must be a function; got {function!r:.80}")
    bound = function.keywords if isinstance(function, partial) else {}
    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) or name in bound:
            continue
        if name in supplied:
            names.append(name)
        elif parameter.default is parameter.empty:
            near = "".join(f" (did you mean {word!r}?)" for word in get_close_matches(name, list(supplied), 1))
            raise ValueError(
                f"{what}{place_of(function)} names {name!r}, which nothing supplies{near}. "
                f"It can name {', '.join(supplied) or 'nothing'}; add {name!r} to the grid, or give it a default"
            )
    return tuple(names)
