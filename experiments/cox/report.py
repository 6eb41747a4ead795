"""The tables of docs/cox.md."""

from pathlib import Path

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


def _coarse() -> str:
    results = _results("coarse")
    names = {"coarse": "Equal survival", "rounded": "Proportional"}
    rows = [
        [names[design], f"{tau:g}", *(f"{row.bias:+z.2f}, {row.coverage:.1%}" for row in scenario.itertuples())]
        for (design, tau), scenario in results.groupby(["design", "tau"])
    ]
    return markdown(["Design", "Tau", *(f"Unit of {unit:g}" for unit in results["unit"].unique())], rows)


def tables() -> dict[str, str]:
    return {"coverage": _coverage(), "coarse": _coarse()}
