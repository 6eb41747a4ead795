"""The tables of docs/cox.md."""

from pathlib import Path

import numpy as np
import pandas as pd

from experiments.study_results import markdown


def _results(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))


def _coverage() -> str:
    results = _results("performance")
    rows = []
    for (tau, n), scenario in results.groupby(["tau", "n"]):
        cells = [(f"{row.bias:+z.2f}, {row.coverage:.1%}", row.assumed == tau) for row in scenario.itertuples()]
        rows.append([tau, f"{n:,}", *(f"**{text}**" if right else text for text, right in cells)])
    assumed = (f"{tau:g} assumed" if tau else "Ordinary Cox" for tau in results["assumed"].unique())
    return markdown(["True tau", "n", *assumed], rows)


def _mending() -> str:
    rows = []
    for row in _results("mending").itertuples():
        design = row.design.capitalize()
        if row.strata > 1:
            design += f", {row.strata} strata"
        if not np.isnan(row.shape):
            design += f", k = {row.shape:g}"
        found = ["", ""] if row.withheld == 1 else [f"{row.bias:+z.2f}", f"{row.coverage:.1%}"]
        rows.append([design, f"{row.n:,}", row.tau, f"{row.mended:.1%}", f"{row.withheld:.1%}", *found])
    return markdown(["Design", "n", "Tau", "Mended", "No number", "Bias", "Coverage"], rows)


def _coarse() -> str:
    results = _results("coarse")
    names = {"coarse": "Equal survival", "rounded": "Proportional"}
    rows = [
        [names[design], f"{tau:g}", *(f"{row.bias:+z.2f}, {row.coverage:.1%}" for row in scenario.itertuples())]
        for (design, tau), scenario in results.groupby(["design", "tau"])
    ]
    return markdown(["Design", "Tau", *(f"Unit of {unit:g}" for unit in results["unit"].unique())], rows)


def tables() -> dict[str, str]:
    return {"coverage": _coverage(), "mending": _mending(), "coarse": _coarse()}
