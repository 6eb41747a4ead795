"""Checks of users' arguments. Each error names the argument and the first offending value."""

import math
import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcg.core._copulas import Copula

MAX_PERMUTATIONS = 10_000_000
_NUMERIC_LISTS = ("boolean", "integer", "floating", "mixed-integer-float")


def _refuse_first(name: str, requirement: str, values: np.ndarray, wrong: np.ndarray) -> None:
    if wrong.any():
        at = int(np.argmax(wrong))
        value = values[at : at + 1].tolist()[0]
        raise ValueError(f"{name} must {requirement}; got {value!r} at position {at}")


def _vector(name: str, values: Any) -> np.ndarray:
    if isinstance(values, list | tuple):
        # NumPy would turn [1, "a"] into text and hide which value is at fault.
        array = np.array(values, object)
        if array.ndim == 1 and pd.api.types.infer_dtype(array, skipna=False) in _NUMERIC_LISTS:
            array = np.array(values)
    elif isinstance(values, np.ma.MaskedArray):
        array = np.array(values.tolist(), object)  # None where masked
    else:
        array = np.asarray(values)
    if array.ndim != 1:
        got = f"shape {array.shape}" if array.ndim else repr(values)
        raise ValueError(f"{name} must be a one-dimensional array or a list, got {got}")
    return array


def check_numbers(name: str, values: Any, requirement: str = "hold numbers") -> np.ndarray:
    """A vector of real numbers, in float64."""
    array = _vector(name, values)
    if array.dtype.kind in "mM":
        raise ValueError(f"{name} must {requirement}, got {array.dtype} values; convert them to days or another unit")
    if array.dtype.kind not in "biuf":
        array = array.astype(object)
        wrong = np.array([not isinstance(value, numbers.Real | Decimal | np.bool_) for value in array], bool)
        _refuse_first(name, requirement, array, wrong)
    return array.astype(np.float64)


def _check_lines_up(name: str, values: Any, time: Any, event: Any = None) -> None:
    if len(values) != len(time):
        raise ValueError(f"{name} must be as long as time; got {len(values)} values for {len(time)} times")
    for other, column in (("time", time), ("event", event)):
        if isinstance(values, pd.Series) and isinstance(column, pd.Series) and not values.index.equals(column.index):
            raise ValueError(f"{name} must have the same index as {other}; pass .to_numpy() to pair rows by position")


def check_outcome(time: Any, event: Any) -> tuple[np.ndarray, np.ndarray]:
    """Times in float64 and events as booleans."""
    if _vector("time", time).dtype == np.bool_:
        raise ValueError("time must hold numbers, got booleans; are time and event swapped?")
    times = check_numbers("time", time)
    if not len(times):
        raise ValueError("time must hold at least one subject, got none")
    _refuse_first("time", "be finite and not negative", times, ~(np.isfinite(times) & (times >= 0)))
    requirement = "be 1 or True for an event and 0 or False for a censoring"
    events = check_numbers("event", event, requirement)
    _check_lines_up("event", event, time)
    _refuse_first("event", requirement, _vector("event", event), (events != 0) & (events != 1))
    return times + 0.0, events == 1  # adding 0 turns -0.0 into 0.0


class TwoGroups(NamedTuple):
    """Checked data of two groups."""

    time: np.ndarray
    event: np.ndarray
    second: np.ndarray
    """True for members of the second group."""
    labels: tuple[Any, Any]

    def per_group(self, values: np.ndarray) -> tuple[int, int]:
        return int(values[~self.second].sum()), int(values[self.second].sum())

    @property
    def sizes(self) -> tuple[int, int]:
        return self.per_group(np.ones(len(self.time), int))

    @property
    def shared_follow_up(self) -> float:
        """The earlier of the two groups' last times."""
        return float(min(self.time[self.second].max(), self.time[~self.second].max()))


def check_two_groups(time: Any, event: Any, group: Any) -> TwoGroups:
    """The first group is the first label in category order, or else in sorted order."""
    times, events = check_outcome(time, event)
    values = _vector("group", group)
    _check_lines_up("group", group, time, event)
    _refuse_first("group", "have no missing value", values, pd.isna(values))
    is_categorical = isinstance(getattr(group, "dtype", None), pd.CategoricalDtype)
    try:
        codes, found = pd.factorize(group if is_categorical else values, sort=True)
    except TypeError as error:
        raise ValueError(f"group must hold labels that sort, or be a pandas Categorical; got {values[0]!r}") from error
    labels = pd.Index(found, tupleize_cols=False).tolist()
    if len(labels) != 2:
        shown = ", ".join(map(repr, labels[:10])) + (", ..." if len(labels) > 10 else "")
        raise ValueError(f"group must have exactly two distinct values; got {len(labels)}: {shown}")
    return TwoGroups(times, events, codes == 1, (labels[0], labels[1]))


def check_count(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """A whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    count = int(value)
    if count < low or (high is not None and count > high):
        limits = f"at least {low}" if high is None else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be {limits}, got {count}")
    return count


def check_permutations(value: Any) -> int:
    return check_count("n_permutations", value, 1, MAX_PERMUTATIONS)


def check_real(name: str, value: Any) -> float:
    """One finite number."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not math.isfinite(array):
        raise ValueError(f"{name} must be one finite number, got {value!r}")
    return float(array)


def check_probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    number = check_real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value!r}")
    return number


def check_horizon(horizon: Any, longest: float, whose: str) -> float:
    """A positive time within the follow-up."""
    value = check_real("horizon", horizon)
    if value <= 0:
        raise ValueError(f"horizon must be positive, got {horizon!r}")
    if value > longest:
        raise ValueError(f"horizon {value!r} is past {whose}; the largest valid horizon is {float(longest)!r}")
    return value


def check_key(key: Any) -> jax.Array:
    """One JAX key, from a seed, a key or a raw `jax.random.PRNGKey`."""
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.shape:
            raise ValueError(f"key must be a single key, got an array of shape {key.shape}")
        return key
    if isinstance(key, jax.Array | np.ndarray):
        if key.shape in ((2,), (4,)) and key.dtype == np.uint32:
            return jax.random.wrap_key_data(jax.device_put(key), impl="threefry2x32" if len(key) == 2 else "rbg")
        key = key.item() if key.ndim == 0 else key
    if isinstance(key, bool) or not isinstance(key, numbers.Integral):
        raise ValueError(f"key must be an int or a JAX key, got {key!r}")
    # The words of jax.random.key(seed), without its loss of the high word in 32-bit mode.
    words: Any = np.array(divmod(check_count("key", key, 0, 2**64 - 1), 2**32), np.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def check_copula(copula: Any) -> Copula:
    """One copula with a concrete parameter."""
    if not isinstance(copula, Copula):
        raise ValueError(f"copula must be a copula such as jaxcg.Clayton(tau=0.5), got {copula!r}")
    if np.ndim(copula.tau):
        raise ValueError(f"copula must have a single tau, got {copula!r}; jaxcg.sensitivity takes several")
    return jax.tree.map(float, copula)
