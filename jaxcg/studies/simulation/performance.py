"""How well methods did, each measure with its Monte Carlo error (Morris, White and Crowther 2019)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcg.plots.performance import draw_coverage, draw_performance
from jaxcg.plots.style import Axes
from jaxcg.runtime.checks.frames import as_pandas
from jaxcg.runtime.checks.values import check_choice, check_probability
from jaxcg.studies.simulation.summary.replicates import Replicates, read_rows
from jaxcg.studies.simulation.summary.truth import Truth

# Each measure, with the outputs that it reads and the words for those.
_NEEDS = {
    "bias": (("estimate", "truth"), "a truth, and the output estimate"),
    "empirical_se": (("estimate",), "the output estimate"),
    "model_se": (("standard_error",), "the output standard_error"),
    "rmse": (("estimate", "truth"), "a truth, and the output estimate"),
    "coverage": (
        ("lower", "upper", "truth"),
        "a truth, and the outputs lower and upper, or estimate and standard_error",
    ),
    "power": (("pvalue",), "the output pvalue"),
    "relative_se_error": (("estimate", "standard_error"), "the outputs estimate and standard_error"),
    "relative_precision": (("estimate",), "a reference method, and the output estimate"),
}
# These measures stand on the estimand's own scale or are shares. The other two compare spreads, in percent.
MEASURES = tuple(name for name in _NEEDS if not name.startswith("relative_"))

# A measure and its Monte Carlo standard error, for each group of rows.
Measured = tuple[np.ndarray, np.ndarray]


def performance(
    rows: pd.DataFrame,
    truth: Truth | None = None,
    level: float = 0.95,
    *,
    by: Sequence[str] | str = (),
    alpha: float | None = None,
    reference: str | None = None,
) -> pd.DataFrame:
    """Sum up a simulation for each scenario, method and estimand.

    Parameters
    ----------
    rows : DataFrame
        From :func:`simulate`. The columns before ``replicate`` are the scenario's. Of the outputs, ``estimate``,
        ``standard_error``, ``lower``, ``upper`` and ``pvalue`` are read, where a method has them.
    truth : number, str, function, mapping or sequence, optional
        What is estimated: a number, a column's name, or a function that names some of the grid's parameters. For
        several estimands, give a mapping from each to one of those, or a sequence if they are numbered. A function
        may also name ``estimand``, or return a vector for numbered ones.
    level : float
        The confidence level of the normal limits that stand in where a method gives none.
    by : sequence of str
        Further columns that tell scenarios apart, as when several runs are stacked. Rows whose replicates repeat
        within a scenario are refused.
    alpha : float, optional
        A test rejects when p <= alpha. By default it is 1 - level.
    reference : str, optional
        The method to which the others' precision is compared.

    Returns
    -------
    DataFrame
        ``n_simulations``, and how many of them ``failed`` to give some valid output. Then, as far as the outputs and
        the truth allow: ``bias``, ``empirical_se``, ``model_se`` (the root mean squared standard error), ``rmse``,
        ``coverage``, ``power``, ``relative_se_error`` (the percentage by which ``model_se`` exceeds ``empirical_se``)
        and ``relative_precision`` (the percentage gained over the reference). Each measure uses the replicates in which
        its own outputs are valid, and has its Monte Carlo standard error in a column that ends in ``_mcse``.

    Examples
    --------
    >>> import jaxcg, pandas as pd
    >>> rows = pd.DataFrame({"replicate": [0, 1], "method": "mine", "estimate": [1.0, 3.0]})
    >>> jaxcg.performance(rows, truth=1.5)[["bias", "bias_mcse"]].values.tolist()
    [[0.5, 1.0]]
    """
    level = check_probability("level", level)
    alpha = round(1 - level, 12) if alpha is None else check_probability("alpha", alpha)
    found = read_rows(rows, truth, level, by)
    counts = np.bincount(found.group)
    failed = np.bincount(found.group[found.failed], minlength=len(counts))
    columns = {"n_simulations": counts, "failed": failed}
    outputs = found.outputs
    if reference is not None:
        outputs = outputs | {"reference": _estimates_of(reference, found)}

    for name, (needs, _) in _NEEDS.items():
        if not set(needs) <= set(outputs) or (name == "relative_precision" and reference is None):
            continue
        # The table has a measure if some method gives its outputs, or may have failed to.
        if np.all([found.gives[output] for output in needs], axis=0).any() or (failed == counts).any():
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                columns[name], columns[f"{name}_mcse"] = _measure(name, outputs, found.group, alpha)
    for name in found.groups:
        if name in columns:
            raise ValueError(
                f"the parameter {name!r} has the name of a column that performance adds. Give it another, as in "
                f'rows.rename(columns={{"{name}": "given_{name}"}})'
            )
    table = pd.concat([found.groups, pd.DataFrame(columns)], axis=1)
    table.attrs["level"] = level
    return table


class _Valid:
    """Sums within each group, over the rows in which some outputs are all valid."""

    def __init__(self, group: np.ndarray, *outputs: np.ndarray) -> None:
        self.group = group
        self.valid = ~np.any([np.isnan(output) for output in outputs], axis=0)
        count = np.bincount(group, self.valid)
        self.n = np.where(count > 0, count, np.nan)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, np.where(self.valid, values, 0)) / self.n

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        products = (first - self.mean(first)[self.group]) * (second - self.mean(second)[self.group])
        return self.mean(products) * self.n / (self.n - 1)

    def variance(self, values: np.ndarray) -> np.ndarray:
        return self.covariance(values, values)

    def mean_with_error(self, values: np.ndarray) -> Measured:
        return self.mean(values), np.sqrt(self.variance(values) / self.n)

    def root_mean_square(self, values: np.ndarray) -> Measured:
        square, error = self.mean_with_error(values**2)
        return np.sqrt(square), np.where(error == 0, 0, error / (2 * np.sqrt(square)))

    def share(self, flags: np.ndarray) -> Measured:
        share = self.mean(flags)
        return share, np.sqrt(share * (1 - share) / self.n)


def _measure(name: str, outputs: dict[str, np.ndarray], group: np.ndarray, alpha: float) -> Measured:
    """The formulas of Morris, White and Crowther's table 6. A measure is NaN without a replicate, and a spread needs
    two.
    """
    needs, _ = _NEEDS[name]
    if name == "relative_precision":
        needs = (*needs, "reference")
    rows = _Valid(group, *(outputs[output] for output in needs))
    if name == "bias":
        return rows.mean_with_error(outputs["estimate"] - outputs["truth"])
    if name == "rmse":
        return rows.root_mean_square(outputs["estimate"] - outputs["truth"])
    if name == "model_se":
        return rows.root_mean_square(outputs["standard_error"])
    if name == "coverage":
        return rows.share((outputs["lower"] <= outputs["truth"]) & (outputs["truth"] <= outputs["upper"]))
    if name == "power":
        return rows.share(outputs["pvalue"] <= alpha)

    variance = rows.variance(outputs["estimate"])
    if name == "empirical_se":
        return np.sqrt(variance), np.sqrt(variance / (2 * (rows.n - 1)))
    if name == "relative_se_error":
        model_se, model_se_error = rows.root_mean_square(outputs["standard_error"])
        ratio = model_se / np.sqrt(variance)
        return 100 * (ratio - 1), 100 * ratio * np.sqrt((model_se_error / model_se) ** 2 + 1 / (2 * (rows.n - 1)))
    # Both methods saw the same data sets, so the more their estimates agree, the better the ratio is known.
    reference_variance = rows.variance(outputs["reference"])
    squared_correlation = (
        rows.covariance(outputs["estimate"], outputs["reference"]) ** 2 / variance / reference_variance
    )
    ratio = reference_variance / variance
    return 100 * (ratio - 1), 200 * ratio * np.sqrt(np.maximum(1 - squared_correlation, 0) / (rows.n - 1))


def _estimates_of(reference: str, found: Replicates) -> np.ndarray:
    """The reference method's estimate in each row's scenario, replicate and estimand, or NaN if it has none."""
    check_choice("reference", reference, list(found.groups["method"].unique()))
    is_reference = (found.groups["method"] == reference).to_numpy()
    if "estimate" not in found.outputs or not found.gives["estimate"][is_reference].any():
        raise ValueError(f"the reference method {reference!r} has no valid estimate")
    others = found.groups.drop(columns="method").assign(method=0)
    scenario = others.groupby(list(others), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    replicate, distinct = pd.factorize(found.replicate, use_na_sentinel=False)
    places = scenario[found.group] * len(distinct) + replicate
    own = is_reference[found.group]
    return pd.Series(found.outputs["estimate"][own], places[own]).reindex(places).to_numpy()


def _varying(table: pd.DataFrame, names: list[str]) -> list[str]:
    return [name for name in names if table[name].nunique(dropna=False) > 1]


def _follows_from(table: pd.DataFrame, name: str, other: str) -> bool:
    return table.groupby(other, dropna=False, sort=False)[name].nunique(dropna=False).max() == 1


def plot_performance(
    table: pd.DataFrame, measure: str = "bias", x: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw one measure across the grid or along a curve, with a line for each method and two Monte Carlo errors.

    Parameters
    ----------
    table : DataFrame
        From :func:`performance`, or some of its rows.
    measure : str
        One of its measures.
    x : str, optional
        What goes along the axis: a parameter, ``"estimand"``, or a column that you have added, such as each estimand's
        time. By default it is the estimand if those are numbers, and otherwise the first parameter that varies. The
        others that vary get lines of their own.
    ax : matplotlib Axes, optional
        Where to draw.

    Examples
    --------
    >>> import jaxcg, pandas as pd
    >>> rows = pd.DataFrame({"n": [9, 9, 20, 20], "replicate": [0, 1] * 2, "method": "mine", "estimate": [1, 3, 1, 2]})
    >>> jaxcg.plot_performance(jaxcg.performance(rows, truth=1.5), "bias", x="n").get_xlabel()
    'n'
    """
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame) or table.empty or not {"method", "n_simulations"} <= set(table):
        raise ValueError("table must come from performance, and have at least one row")
    if f"{check_choice('measure', measure, _NEEDS)}_mcse" not in table:
        raise ValueError(f"the table has no {measure}, for which performance needs {_NEEDS[measure][1]}")
    keys = [name for name in list(table)[: list(table).index("n_simulations")] if name != "method"]
    varying = _varying(table, keys)
    if x is None and "estimand" in varying and table["estimand"].dtype.kind in "iuf":
        x = "estimand"
    x = check_choice("x", x or next(iter(varying), "method"), list(table))
    by = [name for name in varying if name != x]
    # An estimand and its time say the same, so the one must not split the lines that run along the other.
    by = [name for name in by if "estimand" not in (name, x) or not _follows_from(table, name, x)]
    target = {
        "bias": 0.0,
        "coverage": table.attrs.get("level", 0.95),
        "relative_se_error": 0.0,
        "relative_precision": 0.0,
    }
    return draw_performance(table, measure, x, by, target.get(measure), ax)


def plot_coverage(
    rows: pd.DataFrame, truth: Truth, level: float = 0.95, *, by: Sequence[str] | str = (), ax: Axes | None = None
) -> Axes:
    """Draw every interval against the truth, ranked by how far it is from covering, for each scenario and method.

    The arguments are those of :func:`performance`. Each estimand gets strips of its own. Failed replicates and methods
    without intervals have none to draw.

    Examples
    --------
    >>> import jaxcg, pandas as pd
    >>> rows = pd.DataFrame({"replicate": [0, 1], "method": "mine", "estimate": [1, 4], "standard_error": 1})
    >>> axes = jaxcg.plot_coverage(rows, truth=1.5)
    """
    level = check_probability("level", level)
    found = read_rows(rows, truth, level, by)
    intervals = pd.DataFrame(found.outputs, range(len(found.group))).reindex(
        columns=["lower", "upper", "estimate", "truth"]
    )
    intervals = intervals.dropna(subset=["lower", "upper", "truth"])
    if intervals.empty:
        raise ValueError(
            "there is no interval to draw: give a truth, and rows with lower and upper, or with estimate and "
            "standard_error"
        )
    intervals["estimate"] = intervals["estimate"].fillna((intervals["lower"] + intervals["upper"]) / 2)
    intervals = intervals.iloc[np.argsort(found.group[intervals.index], kind="stable")]
    varying = _varying(found.groups, [name for name in found.groups if name != "method"])
    labels = found.groups[[*varying, "method"]].iloc[found.group[intervals.index]]
    labels = labels.set_axis(intervals.index).rename(columns={name: f"the grid's {name}" for name in intervals})
    return draw_coverage(pd.concat([labels, intervals], axis=1), list(labels)[:-1], level, ax)
