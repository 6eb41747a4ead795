"""How well methods did, each measure with its Monte Carlo error (Morris, White and Crowther 2019)."""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxcg.plots.performance import draw_coverage, draw_performance
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.values import check_choice, check_numbers, check_probability, check_real
from jaxcg.runtime.programs import named_parameters
from jaxcg.runtime.threads import in_float64

Truth = float | str | Callable[..., float]

_NEEDS = {
    "bias": "a truth, and the output estimate",
    "empirical_se": "the output estimate",
    "model_se": "the output standard_error",
    "rmse": "a truth, and the output estimate",
    "coverage": "a truth, and the outputs lower and upper, or estimate and standard_error",
    "power": "the output pvalue",
}
MEASURES = tuple(_NEEDS)
_OUTPUTS = ("estimate", "standard_error", "lower", "upper", "pvalue")


def performance(rows: pd.DataFrame, truth: Truth | None = None, level: float = 0.95) -> pd.DataFrame:
    """Sum up a simulation for each scenario and method.

    Parameters
    ----------
    rows : DataFrame
        From :func:`simulate`. The columns before ``replicate`` are the scenario's. Of the outputs, ``estimate``,
        ``standard_error``, ``lower``, ``upper`` and ``pvalue`` are read, where a method has them.
    truth : number, str or function, optional
        What is estimated: a number, a column's name, or a function that names some of the grid's parameters.
    level : float
        Of the normal limits that stand in where a method gives none. A test rejects when p <= 1 - level.

    Returns
    -------
    DataFrame
        ``n_simulations`` and how many of them ``failed``. Then, over the others and as far as the outputs and the truth
        allow: ``bias``, ``empirical_se``, ``model_se`` (the root mean squared standard error), ``rmse``, ``coverage``
        and ``power``, each with its Monte Carlo standard error in a column that ends in ``_mcse``.

    Examples
    --------
    >>> import jaxcg, pandas as pd
    >>> rows = pd.DataFrame({"replicate": [0, 1], "method": "mine", "estimate": [1.0, 3.0]})
    >>> jaxcg.performance(rows, truth=1.5)[["bias", "bias_mcse"]].values.tolist()
    [[0.5, 1.0]]
    """
    level = check_probability("level", level)
    found: list[dict[str, float]] = []
    firsts = []
    for first, count, good in _groups(rows, truth, level):
        firsts.append(first)
        measures = _measures(good, round(1 - level, 12))
        found.append({"n_simulations": count, "failed": count - len(good)})
        for name, (value, error) in measures.items():
            found[-1] |= {name: value, f"{name}_mcse": error}
    table = pd.DataFrame(found)
    order = ["n_simulations", "failed", *(name + end for name in MEASURES if name in table for end in ("", "_mcse"))]
    table = pd.concat([rows[[*_parameters(rows), "method"]].iloc[firsts].reset_index(drop=True), table[order]], axis=1)
    table.attrs["level"] = level
    return table


def _parameters(rows: pd.DataFrame) -> list[str]:
    if not isinstance(rows, pd.DataFrame) or rows.empty or not {"replicate", "method"} <= set(rows):
        raise ValueError(
            "rows must be a table from simulate, with at least one row and the columns replicate and method"
        )
    parameters = [name for name in list(rows)[: list(rows).index("replicate")] if name != "method"]
    # to_csv and reset_index put the row numbers first, where they would make a scenario of every row.
    for name in ("Unnamed: 0", "index", "level_0"):
        if name in parameters and rows[name].is_unique and rows["replicate"].nunique() > 1:
            raise ValueError(
                f"the column {name!r} numbers the rows, but the columns before 'replicate' name the scenario. "
                f"Give rows.drop(columns={name!r})"
            )
    return parameters


def _groups(rows: pd.DataFrame, truth: Truth | None, level: float) -> Iterator[tuple[int, int, pd.DataFrame]]:
    """For each scenario and method: its first row, its number of rows, and the outputs of those that did not fail."""
    parameters = _parameters(rows)
    outputs = pd.DataFrame({name: _numbers(rows, name) for name in _OUTPUTS if name in rows and name not in parameters})
    if outputs.columns.empty and not ("error" in rows and rows["error"].notna().all()):
        raise ValueError(f"rows has none of the columns {', '.join(_OUTPUTS)}; name a method's outputs so")
    outputs = outputs.reindex(range(len(rows)))
    if isinstance(truth, str):
        outputs["truth"] = _numbers(rows, check_choice("truth", truth, list(rows)))
    names = named_parameters(truth, parameters, "truth") if callable(truth) else ()
    has_error = rows["error"].notna().to_numpy() if "error" in rows else np.zeros(len(rows), bool)
    codes = rows.groupby([*parameters, "method"], sort=False, dropna=False, observed=True).ngroup().to_numpy()
    for _, group in outputs.groupby(codes):
        first = group.index[0]
        # A column that is empty throughout is one that this method does not give.
        good = (
            group[~has_error[group.index]].dropna(axis=1, how="all") if not has_error[group.index].all() else group[:0]
        )
        if isinstance(truth, str) and "truth" not in good and "estimate" in good:
            raise ValueError(f"truth: the column {truth!r} is empty for the method {rows['method'].iloc[first]!r}")
        good = good.dropna() if len(good.columns) or not len(outputs.columns) else good
        if callable(truth):
            with in_float64():
                good = good.assign(
                    truth=check_real("truth", truth(**{name: _plain(rows[name].iloc[first]) for name in names}))
                )
        elif truth is not None and not isinstance(truth, str):
            good = good.assign(truth=check_real("truth", truth))
        if {"estimate", "standard_error"} <= set(good):
            half = NormalDist().inv_cdf((1 + level) / 2) * good["standard_error"]
            normal = {"lower": good["estimate"] - half, "upper": good["estimate"] + half}
            good = good.assign(**{name: limit for name, limit in normal.items() if name not in good})
        yield first, len(group), good


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _numbers(rows: pd.DataFrame, name: str) -> np.ndarray:
    return check_numbers(
        f"the column {name!r}", rows[name].astype(object).where(rows[name].notna(), math.nan).infer_objects()
    )


def _measures(good: pd.DataFrame, alpha: float) -> dict[str, tuple[float, float]]:
    """Each with its Monte Carlo standard error. All are NaN without a replicate, and a spread needs two."""
    n = np.float64(len(good) or math.nan)

    def mean(values: pd.Series) -> tuple[float, float]:
        return values.mean(skipna=False), values.std(skipna=False) / np.sqrt(n)

    def root_mean_square(values: pd.Series) -> tuple[float, float]:
        square, error = mean(values**2)
        return np.sqrt(square), error / (2 * np.sqrt(square)) if error else 0.0

    def share(flags: pd.Series) -> tuple[float, float]:
        return flags.mean(), np.sqrt(flags.mean() * (1 - flags.mean()) / n)

    found = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        if "estimate" in good:
            spread = good["estimate"].std(skipna=False)
            found["empirical_se"] = spread, spread / np.sqrt(2 * (n - 1))
        if {"estimate", "truth"} <= set(good):
            found["bias"] = mean(good["estimate"] - good["truth"])
            found["rmse"] = root_mean_square(good["estimate"] - good["truth"])
        if "standard_error" in good:
            found["model_se"] = root_mean_square(good["standard_error"])
        if {"lower", "upper", "truth"} <= set(good):
            found["coverage"] = share((good["lower"] <= good["truth"]) & (good["truth"] <= good["upper"]))
        if "pvalue" in good:
            found["power"] = share(good["pvalue"] <= alpha)
    return found


def _varying(table: pd.DataFrame, names: list[str]) -> list[str]:
    return [name for name in names if table[name].nunique(dropna=False) > 1]


def plot_performance(
    table: pd.DataFrame, measure: str = "bias", x: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw one measure across the grid, with a line for each method and bars of two Monte Carlo errors.

    Parameters
    ----------
    table : DataFrame
        From :func:`performance`, or some of its rows.
    measure : str
        One of its measures.
    x : str, optional
        The parameter along the axis; by default the first that varies. The others that vary get lines of their own.
    ax : matplotlib Axes, optional
        Where to draw.

    Examples
    --------
    >>> import jaxcg, pandas as pd
    >>> rows = pd.DataFrame({"n": [9, 9, 20, 20], "replicate": [0, 1] * 2, "method": "mine", "estimate": [1, 3, 1, 2]})
    >>> jaxcg.plot_performance(jaxcg.performance(rows, truth=1.5), "bias", x="n").get_xlabel()
    'n'
    """
    if not isinstance(table, pd.DataFrame) or table.empty or not {"method", "n_simulations"} <= set(table):
        raise ValueError("table must come from performance, and have at least one row")
    if check_choice("measure", measure, MEASURES) not in table:
        raise ValueError(f"the table has no {measure}, for which performance needs {_NEEDS[measure]}")
    parameters = list(table)[: list(table).index("method")]
    x = check_choice("x", x or next(iter(_varying(table, parameters)), "method"), [*parameters, "method"])
    by = [name for name in _varying(table, parameters) if name != x]
    reference = {"bias": 0.0, "coverage": table.attrs.get("level", 0.95)}.get(measure)
    return draw_performance(table, measure, x, by, reference, ax)


def plot_coverage(rows: pd.DataFrame, truth: Truth, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
    """Draw every interval against the truth, ranked by how far it is from covering, for each scenario and method.

    The arguments are those of :func:`performance`. Failed replicates and methods without intervals have none to draw.

    Examples
    --------
    >>> import jaxcg, pandas as pd
    >>> rows = pd.DataFrame({"replicate": [0, 1], "method": "mine", "estimate": [1, 4], "standard_error": 1})
    >>> axes = jaxcg.plot_coverage(rows, truth=1.5)
    """
    level = check_probability("level", level)
    parts = [
        good for _, _, good in _groups(rows, truth, level) if len(good) and {"lower", "upper", "truth"} <= set(good)
    ]
    if not parts:
        raise ValueError(
            "there is no interval to draw: give a truth, and rows with lower and upper, or with estimate and "
            "standard_error"
        )
    intervals = pd.concat(parts).reindex(columns=["lower", "upper", "estimate", "truth"])
    intervals["estimate"] = intervals["estimate"].fillna((intervals["lower"] + intervals["upper"]) / 2)
    by = _varying(rows, _parameters(rows))
    labels = rows[[*by, "method"]].iloc[intervals.index].set_axis(intervals.index)
    return draw_coverage(pd.concat([labels, intervals], axis=1), by, level, ax)
