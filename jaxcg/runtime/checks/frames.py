"""Converts the tables and columns of other libraries to pandas, and checks that rows are in the same order."""

import sys
from itertools import combinations
from typing import Any

import pandas as pd

from jaxcg.runtime.wording import quoted

_NEARLY_ALL = 0.9  # Two selections of rows that differ by a slip, such as one more filter, share this many labels.


def as_pandas(data: Any) -> Any:
    """Convert a polars or Arrow table or column to pandas, with its names, its categories and their order.

    Anything else is returned as it is.
    """
    if isinstance(data, pd.DataFrame):
        backed = [j for j, dtype in enumerate(data.dtypes) if isinstance(dtype, pd.ArrowDtype)]
        data = data.copy(deep=False) if backed else data
        for j in backed:
            data.isetitem(j, as_pandas(data.iloc[:, j]))
        return data
    if isinstance(data, pd.Series) and isinstance(data.dtype, pd.ArrowDtype):
        return as_pandas(sys.modules["pyarrow"].array(data)).set_axis(data.index).rename(data.name)
    library = type(data).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(data, "to_pandas"):
        return as_pandas(data.to_pandas())
    if library in ("builtins", "numpy", "pandas", "jax", "jaxlib"):
        return data
    import narwhals as nw

    def column(series: Any) -> pd.Series:
        # The values go through NumPy, because polars' own conversion to pandas needs pyarrow.
        values = series.to_numpy()
        if series.dtype == nw.Enum:
            values = pd.Categorical(values, series.dtype.categories, ordered=True)
        return pd.Series(values, name=series.name, dtype="category" if series.dtype == nw.Categorical else None)

    wrapped = nw.from_native(data, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({series.name: column(series) for series in wrapped.iter_columns()})
    if isinstance(wrapped, nw.Series):
        return column(wrapped)
    return data


def refuse_if_reordered(**inputs: Any) -> None:
    """Refuse two inputs whose indexes say that their rows, which pair by position, are not the same subjects."""
    indexed = [(name, item.index) for name, item in inputs.items() if isinstance(item, pd.Series | pd.DataFrame)]
    for (name, index), (other_name, other) in combinations(indexed, 2):
        if len(index) != len(other) or index.equals(other):
            continue
        if index.isin(other).all() and other.isin(index).all():
            raise ValueError(
                f"{name} and {other_name} have the same index in another order, but rows are paired by position. "
                f"Reorder one, as in {other_name}.loc[{name}.index], or pass arrays"
            )
        if _label_the_same_table(index, other):
            pairs = enumerate(zip(index, other, strict=True))
            row = next((position for position, (label, other_label) in pairs if label != other_label), 0)
            raise ValueError(
                f"{name} and {other_name} have different indexes, but rows are paired by position: "
                f"{quoted(index[row])} with {quoted(other[row])}, for example. Take the same rows of both. "
                "If they are the same, give them one index, or pass arrays"
            )


def _label_the_same_table(index: pd.Index, other: pd.Index) -> bool:
    """Whether two different indexes seem to be rows of one table, so that their difference is a slip."""
    default = pd.RangeIndex(len(index))
    if other.equals(default):
        index, other = other, index
    if not index.equals(default):
        return index.inferred_type == other.inferred_type or bool(index.isin(other).any())
    # The index 0, 1, 2, ... is also that of any table made from arrays, which rightly pairs with a sample of another
    # table's rows, or with identifiers. So it is questioned only beside rows that are shifted, or nearly the same.
    if other.inferred_type != "integer" or not other.is_monotonic_increasing:
        return False
    is_shifted = other[-1] - other[0] == len(other) - 1 and abs(other[0]) <= len(other)
    return bool(is_shifted or other.isin(default).mean() >= _NEARLY_ALL)
