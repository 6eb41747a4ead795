"""What a method returns, as a row of numbers in which each is one output of one estimand."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxcg.core.regression.cox import CoxFit
from jaxcg.runtime.user_functions import ShapeError

# An estimand has a name, or a number such as its time or its position in an array. A method's only one is None.
Estimand = str | int | float | None


class Column(NamedTuple):
    """The meaning of one of the numbers that a method returns."""

    estimand: Estimand
    name: str


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outputs:
    """A method's result for one data set."""

    columns: tuple[Column, ...] = field(metadata={"static": True})
    values: Float[Array | np.ndarray, " columns"]


# Some columns, and a number for each. A single number stands for all of them.
_Part = tuple[list[Column], object]


def outputs_of(result: object, taken: Collection[str], numpy: ModuleType) -> Outputs:
    """Check and flatten a method's result. No output may have a `taken` name. `numpy` is NumPy or `jax.numpy`."""
    parts = _parts_of(result, taken)
    columns = tuple(column for some, _ in parts for column in some)
    if len(set(columns)) < len(columns):
        twice = next(column for column in columns if columns.count(column) > 1)
        raise ShapeError(f"returns {twice.name!r} twice for the estimand {twice.estimand!r}")
    values = [numpy.broadcast_to(numpy.asarray(value, float), len(some)) for some, value in parts]
    return Outputs(columns, numpy.concatenate(values))


def _is_group(value: object) -> bool:
    """Whether the value holds named outputs, and so is no output itself."""
    if isinstance(value, pd.Series):
        return not pd.api.types.is_integer_dtype(value.index)
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        return True
    return isinstance(value, list | tuple) and bool(value) and all(map(_is_group, value))


def _items_of(result: object) -> dict[object, object]:
    if isinstance(result, CoxFit):
        return {"estimate": result.coef, "standard_error": result.standard_error}
    if hasattr(result, "_asdict"):
        return result._asdict()
    if isinstance(result, Mapping | pd.Series) and len(result):
        return dict(result.items())
    if isinstance(result, list | tuple) and _is_group(result):
        return dict(enumerate(result))
    found = "an array without a name" if isinstance(result, Array | np.ndarray) else type(result).__name__
    raise ShapeError(f'must return a dict or a NamedTuple of numbers, such as {{"estimate": x}}; got {found}')


def _parts_of(result: object, taken: Collection[str]) -> list[_Part]:
    items = _items_of(result)
    groups = {label: value for label, value in items.items() if _is_group(value)}
    numbers = {
        _checked_name(name, taken): _checked_numbers(name, value) for name, value in items.items() if name not in groups
    }
    lengths = {name: len(value) for name, value in numbers.items() if value.ndim}

    parts: list[_Part] = []
    for label, group in groups.items():
        for columns, value in _parts_of(group, taken):
            parts.append(([Column(_within(label, column.estimand), column.name) for column in columns], value))

    estimands: list[Estimand] = [None]
    if groups:
        estimands = list(dict.fromkeys(column.estimand for columns, _ in parts for column in columns))
    elif lengths:
        estimands = list(range(max(lengths.values())))
    for name, length in lengths.items():
        if length != len(estimands):
            raise ShapeError(
                f"returns {len(estimands):,} estimands, but {name!r} has {length:,} numbers. An output is one number, "
                "or an array with one for each estimand"
            )
    # A single number beside several estimands, such as a time taken, belongs to each of them.
    return parts + [([Column(estimand, name) for estimand in estimands], value) for name, value in numbers.items()]


def _within(label: object, inner: Estimand) -> Estimand:
    """The label of an estimand that stands under the key `label`.

    A vector's are called "cox[0]", "cox[1]" and so on.
    """
    if isinstance(label, np.generic):
        label = label.item()
    if not isinstance(label, str | int | float) or label != label:
        raise ShapeError(f"returns the estimand {label!r}, but an estimand's label must be text or a number")
    if inner is None:
        return label
    return f"{label}[{inner}]"


def _checked_name(name: object, taken: Collection[str]) -> str:
    if not isinstance(name, str) or name in taken:
        raise ShapeError(
            f"returns {name!r}, but an output needs a name that is text, and not a column's: {', '.join(taken)}"
        )
    return name


def _checked_numbers(name: object, value: object) -> Array | np.ndarray:
    """One real number, or a vector of them."""
    array = value
    if isinstance(value, list | tuple) and any(isinstance(item, Array) for item in value):
        array = jnp.asarray(value)
    elif not isinstance(value, Array):
        array = np.asarray(value if isinstance(value, int | float | list | tuple) or hasattr(value, "dtype") else None)
    assert isinstance(array, Array | np.ndarray)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise ShapeError(f"must return real numbers, but {name!r} is a {type(value).__name__}")
    if array.ndim > 1 or array.size == 0:
        raise ShapeError(
            f"must return one number for each name, or a vector with one for each estimand, but {name!r} has shape "
            f"{array.shape}"
        )
    return array


# The outputs that `performance` reads. Any other is a side output, whose NaN harms none of these.
MEASURED = ("estimate", "standard_error", "lower", "upper", "pvalue")

# The column `error` begins with one of these if the method did return, and only some of its outputs are at fault.
NAN_IN = "NaN in "
INVALID = "invalid "


def impossible_values(outputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Flag the numbers that each of the measured outputs cannot be, such as a p-value of 5.

    A NaN is not counted here.
    """
    found = {}
    if "estimate" in outputs:
        found["estimate"] = np.isinf(outputs["estimate"])
    if "standard_error" in outputs:
        found["standard_error"] = np.isinf(outputs["standard_error"]) | (outputs["standard_error"] < 0)
    if "lower" in outputs and "upper" in outputs:  # An interval may well be infinite.
        found["lower"] = found["upper"] = outputs["lower"] > outputs["upper"]
    if "pvalue" in outputs:
        # A p-value of 1 that is computed as twice a tail may pass 1 by rounding.
        found["pvalue"] = (outputs["pvalue"] < -1e-9) | (outputs["pvalue"] > 1 + 1e-9)
    return found
