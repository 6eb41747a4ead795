"""Tables and columns of other libraries as pandas holds them, and their rows' order."""

import sys
import warnings
from itertools import combinations
from typing import Any

import pandas as pd


def as_pandas(data: Any) -> Any:
    """A polars or Arrow table or column with its names, categories and their order. Anything else is left alone."""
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
        # Through NumPy, since polars' item conversion needs pyarrow.
        values = series.to_numpy()
        if series.dtype == nw.Enum:
            values = pd.Categorical(values, series.dtype.categories, ordered=True)
        return pd.Series(values, name=series.name, dtype="category" if series.dtype == nw.Categorical else None)

    wrapped = nw.from_native(data, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({series.name: column(series) for series in wrapped.iter_columns()})
    return column(wrapped) if isinstance(wrapped, nw.Series) else data


def warn_if_reordered(stacklevel: int, **inputs: Any) -> None:
    """Rows pair by position. The same index in another order suggests that the user expects them to pair by label."""
    indexed = [(name, item.index) for name, item in inputs.items() if isinstance(item, pd.Series | pd.DataFrame)]
    for (name, index), (other, item) in combinations(indexed, 2):
        if len(item) == len(index) and not item.equals(index) and item.isin(index).all() and index.isin(item).all():
            warnings.warn(
                f"{name} and {other} have the same index in another order, but rows are paired by position. "
                f"Reorder one, as in {other}.loc[{name}.index], or pass arrays",
                stacklevel=stacklevel + 1,
            )
            return
