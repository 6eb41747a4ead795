"""A tree as a table, and as text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcg.inference.curve import SurvivalCurve, held_at, is_known
from jaxcg.models.common.estimator import time_columns
from jaxcg.models.tree.nodes import Branch, Tree
from jaxcg.runtime.wording import p_equals

# The table's columns in order, each with its dtype. None leaves a column of text as pandas makes it.
_COLUMNS = {
    "node": "int64",
    "parent": "Int64",
    "depth": "int64",
    "condition": None,
    "size": "int64",
    "events": "int64",
    "dropouts": "int64",
    "administrative": "int64",
    "feature": None,
    "cutoff": "float64",
    "pvalue": "float64",
    "statistic": "float64",
    "leaf": "Int64",
    "risk": "float64",
    "median": "float64",
    "median_km": "float64",
}


def known_values(curve: SurvivalCurve, times: Sequence[float] | np.ndarray) -> np.ndarray:
    """The curve at `times`, and NaN past its follow-up. The caller warns, once for all its curves."""
    return np.where(is_known(curve, times), held_at(curve, times), np.nan)


def node_table(tree: Tree, times: Sequence[float] = ()) -> pd.DataFrame:
    """A table with a row for each node, in preorder, and with each leaf's two survival estimates at ``times``."""
    leaves = iter(tree.leaves)
    rows = []
    for index, (node, place) in enumerate(zip(tree.nodes, tree.places, strict=True)):
        row: dict[str, Any] = {"node": index, "parent": None, "depth": place.depth, "condition": tree.condition(index)}
        if index > 0:
            row["parent"] = place.parent
        if isinstance(node, Branch):
            covariate = tree.covariates[node.rule.column]
            row |= {"size": 0, "events": 0, "dropouts": 0, "feature": covariate.name, "pvalue": node.pvalue}
            row |= {"cutoff": None, "statistic": node.statistic}
            if covariate.kind == "numeric":
                row["cutoff"] = node.rule.cutoff
        else:
            leaf = next(leaves)
            row |= {"size": leaf.size, "events": leaf.events, "leaf": leaf.number, "risk": tree.risks[leaf.number - 1]}
            row |= {"dropouts": leaf.dropouts or 0, "median": leaf.median, "median_km": leaf.kaplan_meier.median()}
            row |= dict(zip(time_columns("survival", times), known_values(leaf.curve, times), strict=True))
            row |= dict(zip(time_columns("km", times), known_values(leaf.kaplan_meier, times), strict=True))
        rows.append(row)
    # A split's counts are the sums of its children's. Children follow their parent, so the sums run backwards.
    for row in reversed(rows[1:]):
        for count in ("size", "events", "dropouts"):
            rows[row["parent"]][count] += row[count]
    columns = dict.fromkeys([*_COLUMNS, *time_columns("survival", times), *time_columns("km", times)])
    table = pd.DataFrame(rows, columns=list(columns))
    table["administrative"] = table["size"] - table["events"] - table["dropouts"]
    table = table.astype({name: kind for name, kind in _COLUMNS.items() if kind})
    if tree.is_merged:
        table = _with_group_columns(table, tree, times)
    if tree.leaves[0].dropouts is None:
        return table.drop(columns=["dropouts", "administrative"])
    return table


def _with_group_columns(table: pd.DataFrame, tree: Tree, times: Sequence[float]) -> pd.DataFrame:
    """The table of nodes with each leaf's risk group, and that group's median and survival at ``times``."""
    groups = [tree.groups[number - 1] for number in tree.group_numbers]
    survival = [known_values(group.curve, times) for group in groups]
    by_leaf = pd.DataFrame(survival, columns=time_columns("group_survival", times))
    by_leaf = by_leaf.loc[:, ~by_leaf.columns.duplicated()].set_axis(table.index[table["leaf"].notna()])
    table["group"] = pd.Series(tree.group_numbers, by_leaf.index, "Int64")
    table["group_median"] = pd.Series([group.median for group in groups], by_leaf.index)
    return table.join(by_leaf)


def rules_text(table: pd.DataFrame) -> str:
    """A `node_table` as indented rules."""
    rows: list[Any] = list(table.itertuples())
    lines = []
    for row in rows:
        if pd.isna(row.leaf):
            outcome = f"split on {row.feature}, {p_equals(row.pvalue, 2)}"
        else:
            outcome = f"leaf {row.leaf}, {_median(row.median)}"
            if "group" in table:
                outcome += f", group {row.group}"
        counts = f"n = {row.size}, events = {row.events}"
        if "dropouts" in table:
            counts += f", drop-outs = {row.dropouts}, administrative = {row.administrative}"
        lines.append(f"{'|  ' * row.depth}{row.condition} ({counts}): {outcome}")
    if "group" in table:
        lines.append("\nRisk groups, from the lowest risk")
        for number, members in table.groupby("group"):
            noun = "leaf" if len(members) == 1 else "leaves"
            leaves = f"{noun} {', '.join(map(str, members['leaf']))}"
            counts = f"n = {members['size'].sum()}, events = {members['events'].sum()}"
            lines.append(f"group {number} ({counts}): {leaves}; {_median(members['group_median'].iloc[0])}")
    return "\n".join(lines)


def _median(value: float) -> str:
    if math.isnan(value):
        return "median not reached"
    return f"median {value:.6g}"
