"""The table of docs/cox.md."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown


def tables() -> dict[str, str]:
    results = pd.read_csv(Path(__file__).with_name("performance.csv"))
    rows = []
    for (tau, n), scenario in results.groupby(["tau", "n"]):
        cells = [(f"{row.bias:+z.2f}, {row.coverage:.1%}", row.assumed == tau) for row in scenario.itertuples()]
        rows.append([tau, f"{n:,}", *(f"**{text}**" if right else text for text, right in cells)])
    assumed = (f"{tau:g} assumed" if tau else "Ordinary Cox" for tau in results["assumed"].unique())
    return {"coverage": markdown(["True tau", "n", *assumed], rows)}
