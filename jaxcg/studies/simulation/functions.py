"""A user's generator and methods: what each takes by name, and the program that it is for each static value."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxcg.runtime.checks.values import Key, check_key
from jaxcg.runtime.programs import PyTree, ShapeError, Traced, named_parameters, place_of, trace
from jaxcg.studies.engine.draws import Stream, check_depends_on_key
from jaxcg.studies.engine.keys import Scenario, scenario_seed
from jaxcg.studies.simulation.grid import (
    RESERVED,
    example_of,
    floats_of,
    plain_value,
    signature_of,
    spelled,
    with_floats,
)


@dataclass(frozen=True)
class Untraced:
    function: Callable[..., object]

    def __call__(self, *args: object, **kwargs: object) -> object:
        return self.function(*args, **kwargs)


def untraced(function: Callable[..., object]) -> Untraced:
    """Admit a plain Python function as a method of `simulate`.

    It is called for each replicate in turn, with the same data sets as the other methods, in NumPy arrays. An exception
    fails that replicate alone. A process runs one such call at a time, so for more cores give `simulate` a Dask
    `client`.

    Examples
    --------
    >>> import jax, jaxcg, statistics
    >>> median = jaxcg.untraced(lambda data: {"estimate": statistics.median(data)})
    >>> jaxcg.simulate(lambda key: jax.random.normal(key, (9,)), {}, {"median": median}, key=0, n_simulations=3).shape
    (3, 4)
    """
    if not callable(function):
        raise ValueError(f"untraced takes a function; got {function!r}")
    return function if isinstance(function, Untraced) else Untraced(function)


def call_with(function: Callable[..., PyTree], names: Collection[str], /, **given: PyTree) -> PyTree:
    return function(**{name: value for name, value in given.items() if name in names})


class UserFunction:
    """What a generator and a method share."""

    def __init__(self, what: str, function: Callable[..., PyTree], supplied: Collection[str]) -> None:
        self.what = what
        self.is_traced = not isinstance(function, Untraced)
        self.function = function.function if isinstance(function, Untraced) else function
        self.names = named_parameters(self.function, supplied, what)
        self.traces: dict[tuple[str, ...], Traced] = {}
        """By the signature of its parameters, and for a method also of the generator's."""

    def values(self, scenario: Scenario) -> Scenario:
        return {name: scenario[name] for name in self.names if name not in RESERVED}

    def _advice(self, example: Scenario) -> str:
        traced = [name for name, value in example.items() if floats_of(value)]
        return (
            f" A float or a copula among its values makes {', '.join(traced)} traced; whole numbers are static."
            * bool(traced)
        )


class Generate(UserFunction):
    def __init__(self, function: Callable[..., PyTree], parameters: Collection[str]) -> None:
        super().__init__("generate", function, ["key", *parameters])
        if not self.is_traced or "key" not in self.names:
            raise ValueError(
                f"generate{place_of(self.function)} must name `key`, and draw with jax.random and that key. "
                "Only a method can be untraced"
            )

    def traced(self, signature: str) -> Traced:
        if (signature,) not in self.traces:
            example = example_of(signature)
            draw = partial(_draw, self.function, example)
            self.traces[signature,] = trace(
                draw, (check_key(0), floats_of(example)), self.what, self.function, self._advice(example)
            )
            check_depends_on_key(self.traces[signature,], self.what, self.function)
        return self.traces[signature,]

    def stream(self, scenario: Scenario, key: Key) -> Stream:
        values = self.values(scenario)
        return Stream(self.traced(signature_of(values)).program, floats_of(values), scenario_seed(key, spelled(values)))


def _draw(function: Callable[..., PyTree], example: Scenario, key: PRNGKeyArray, floats: list[Array]) -> PyTree:
    return function(key=key, **with_floats(example, floats))


def stream_of(function: Callable[..., PyTree], given: Scenario, key: Key) -> Stream:
    """Of one scenario. What the generator does not name is passed over, unless it seems to be a slip."""
    generate = Generate(function, [name for name in given if name not in RESERVED])
    unsupplied = [name for name in inspect.signature(generate.function).parameters if name not in generate.names]
    for name in given:
        if name not in generate.names and (near := get_close_matches(name, unsupplied, 1, 0.8)):
            raise ValueError(f"generate takes no {name!r}; did you mean {near[0]!r}?")
    return generate.stream({name: plain_value(name, given[name]) for name in generate.names if name != "key"}, key)


class Method(UserFunction):
    def __init__(
        self, name: str, function: Callable[..., PyTree], generate: Generate, parameters: Collection[str]
    ) -> None:
        try:
            super().__init__(f"the method {name!r}", function, ["key", "data", *parameters])
        except ValueError as error:
            if (
                callable(function)
                and "data" not in inspect.signature(getattr(function, "function", function)).parameters
            ):
                raise ValueError(f"{error}. If it stands for the data set, call it `data`") from None
            raise
        self.name = name
        self.generate = generate
        self.taken = (*parameters, *RESERVED[2:])

    def traced(self, signature: str, of_data: str) -> Traced:
        if (signature, of_data) not in self.traces:
            example = example_of(signature)
            analyse = partial(_analyse, self.function, self.names, self.taken, example)
            arguments = check_key(0), self.generate.traced(of_data).shapes, floats_of(example)
            advice = (
                f"{self._advice(example)} Take jaxcg's own functions from jaxcg.core. "
                "For plain Python, wrap the method in jaxcg.untraced."
            )
            self.traces[signature, of_data] = trace(analyse, arguments, self.what, self.function, advice)
        return self.traces[signature, of_data]

    def check_key_is_used(self) -> None:
        if self.traces and "key" in self.names and not any(traced.reads[0] for traced in self.traces.values()):
            raise ValueError(
                f"{self.what}{place_of(self.function)} names `key` but ignores it. Draw with jax.random and that key, "
                "or take `key` out of its parameters"
            )


def _analyse(
    function: Callable[..., PyTree],
    names: Collection[str],
    taken: Collection[str],
    example: Scenario,
    key: PRNGKeyArray,
    data: PyTree,
    floats: list[Array],
) -> dict[str, Array]:
    outputs = outputs_of(
        call_with(function, {*names, *example}, key=key, data=data, **with_floats(example, floats)), taken
    )
    return OrderedDict((name, jnp.asarray(value, float)) for name, value in outputs.items())  # JAX would sort a dict


def outputs_of(result: object, taken: Collection[str]) -> dict[str, PyTree]:
    """A method's result as named numbers, none of which has a `taken` name."""
    if hasattr(result, "_asdict"):
        result = result._asdict()
    if not isinstance(result, Mapping | pd.Series) or not len(result):
        found = "an array without a name" if isinstance(result, Array | np.ndarray) else type(result).__name__
        raise ShapeError(f'must return a dict or a NamedTuple of numbers, such as {{"estimate": x}}; got {found}')
    for name, value in result.items():
        if not isinstance(name, str) or name in taken:
            raise ShapeError(
                f"returns {name!r}, but an output needs a name that is text, and not a column's: {', '.join(taken)}"
            )
        array = value if hasattr(value, "dtype") else np.asarray(value if isinstance(value, int | float) else None)
        if array.ndim or not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
            found = f"has shape {array.shape}" if array.ndim else f"is a {type(value).__name__}"
            raise ShapeError(
                f"must return one real number for each name, but {name!r} {found}. Return a dict of those that you want"
            )
    return dict(result)
