"""The tables of docs/cox.md."""

from pathlib import Path

import numpy as np
import pandas as pd

from experiments.study_results import markdown


def _results(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))


def _coverage() -> str:
    rows = []
    for design, name in (("Proportional", "performance"), ("Timing", "timing")):
        results = _results(name)
        for (tau, n), scenario in results.groupby(["tau", "n"]):
            cells = [(f"{row.bias:+z.2f}, {row.coverage:.1%}", row.assumed == tau) for row in scenario.itertuples()]
            rows.append([design, tau, f"{n:,}", *(f"**{text}**" if right else text for text, right in cells)])
    assumed = (f"{tau:g} assumed" if tau else "Ordinary Cox" for tau in results["assumed"].unique())
    return markdown(["Design", "True tau", "n", *assumed], rows)


def _warning() -> str:
    rows = []
    for row in _results("warning").itertuples():
        rates = (f"{rate:.1%}" for rate in (row.warns, row.event_rejects, row.dropout_rejects, row.coverage))
        strata = f"{row.strata}, too many" if row.warns_of_strata > 0.5 else row.strata
        rows.append([row.design.capitalize(), f"{row.n:,}", row.tau, strata, *rates])
    rejects = ["Event's test rejects", "Drop-out's test rejects"]
    return markdown(["Design", "n", "Tau", "Strata", "Warns of drop-out", *rejects, "Coverage"], rows)


def _coarse() -> str:
    ratios = np.exp(_results("coarse").pivot(index="tau", columns="unit", values="bias"))
    rows = [[f"{tau:g}", *(f"{ratio:.2f}" for ratio in row)] for tau, row in ratios.iterrows()]
    return markdown(["Tau", *(f"Unit of {unit:g}" for unit in ratios.columns)], rows)


def tables() -> dict[str, str]:
    return {"coverage": _coverage(), "warning": _warning(), "coarse": _coarse()}
