"""A user's grid of parameters as scenarios, in which every float is traced and all else is static."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.families import make_copula
from jaxcg.runtime.checks.frames import as_pandas
from jaxcg.runtime.checks.values import check_copula
from jaxcg.studies.engine.chunks import MAX_SCENARIOS
from jaxcg.studies.engine.keys import Scenario, canonical, digest

Grid: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame
# A number, text, boolean, copula or None, or a tuple of values.
Value = Any

RESERVED = ("key", "data", "replicate", "method", "error")


def scenarios_of(grid: Grid) -> list[Scenario]:
    """All combinations of a mapping's lists, or the given rows."""
    grid = as_pandas(grid)
    if isinstance(grid, pd.DataFrame):
        rows = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        axes = [
            list(axis) if np.iterable(axis) and not isinstance(axis, str | Mapping) else [axis]
            for axis in grid.values()
        ]
        for name in (name for name, axis in zip(grid, axes, strict=True) if not axis):
            raise ValueError(f"grid: {name!r} has no value")
        _check_count(math.prod(map(len, axes)))
        rows = [dict(zip(grid, values, strict=True)) for values in product(*axes)]
    elif isinstance(grid, Sequence) and all(isinstance(row, Mapping) for row in grid):
        rows = [dict(row) for row in grid]
    else:
        raise ValueError(f"grid must be a mapping of lists, a list of mappings or a DataFrame; got {grid!r:.80}")
    _check_count(len(rows))
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        if not isinstance(name, str) or name in RESERVED:
            raise ValueError(f"grid: a parameter's name must be text other than {', '.join(RESERVED)}; got {name!r}")
        for number in (number for number, row in enumerate(rows) if name not in row):
            raise ValueError(f"grid: scenario {number} has no {name!r}, but every scenario needs every parameter")
        values = [plain_value(name, row[name]) for row in rows]
        columns[name] = _as_floats(values) if floats_of(values) else values
    scenarios: list[Scenario] = [{name: column[i] for name, column in columns.items()} for i in range(len(rows))]
    seen: dict[bytes, int] = {}
    for number, scenario in enumerate(scenarios):
        if seen.setdefault(digest(spelled(scenario)), number) != number:
            raise ValueError(f"grid: the scenario {scenario} is listed twice")
    return scenarios


def scenario_text(values: Scenario) -> str:
    """Some parameters as a message shows them: ``n = 100, tau = 0.5``."""
    return ", ".join(f"{name} = {value!r:.60}" for name, value in values.items())


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_SCENARIOS:
        raise ValueError(f"grid must have from 1 to {MAX_SCENARIOS:,} scenarios; got {count:,}")


def plain_value(name: str, value: Value) -> Value:
    """In Python's own types."""
    if isinstance(value, np.generic | np.ndarray | jax.Array) and value.dtype.kind not in "mM":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(plain_value(name, item) for item in value)
    if isinstance(value, Copula):
        return check_copula(value)
    if not isinstance(value, int | float | str | None) or value != value:
        raise ValueError(
            f"grid: {name!r} must hold numbers, text, booleans, copulas, None or tuples of those; got {value!r:.80}. "
            "Give such a value a name as text, and look it up in your function"
        )
    return value


def _as_floats(value: Value) -> Value:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_floats, value))
    return float(value) if type(value) is int else value


def floats_of(values: Value) -> list[float]:
    """What is traced."""
    return [leaf for leaf in jax.tree.leaves(values) if isinstance(leaf, float)]


def with_floats(values: Value, floats: Sequence[jax.Array | float]) -> Value:
    """The same values with tracers in those places."""
    given = iter(floats)
    return jax.tree.map(lambda leaf: next(given) if isinstance(leaf, float) else leaf, values)


def spelled(scenario: Scenario) -> Scenario:
    """What keys and file names derive from. A float counts to twelve digits, and 1 is 1.0."""

    def plain(value: Value) -> Value:
        if isinstance(value, Copula):
            return {value.family: plain(value.tau)}
        if isinstance(value, tuple):
            return list(map(plain, value))
        if isinstance(value, float):
            value = value if value.is_integer() else float(f"{value:.12g}")
            return int(value) if value.is_integer() else value
        return value

    def word(value: Value) -> Value:
        # An ordinary number has the spelling that power curves give it, so that both draw the same data.
        return value if type(value) in (int, float) and canonical(value) == value else json.dumps(value)

    return {name: word(plain(value)) for name, value in scenario.items()}


def signature_of(values: Scenario) -> str:
    """All of them that is static, as JSON. Scenarios with the same one share a compilation."""

    def static(value: Value) -> Value:
        if isinstance(value, Copula):
            return {"copula": value.family}
        return list(map(static, value)) if isinstance(value, tuple) else 0.5 if isinstance(value, float) else value

    return json.dumps({name: static(value) for name, value in values.items()}, sort_keys=True)


def example_of(signature: str) -> Scenario:
    """Some values that have it."""

    def value_of(static: Value) -> Value:
        if isinstance(static, dict):
            return make_copula(static["copula"], 0.0)
        return tuple(map(value_of, static)) if isinstance(static, list) else static

    return {name: value_of(static) for name, static in json.loads(signature).items()}
