"""The table of crossing curves."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown


def table(name: str, **columns: str) -> str:
    def describe(own: pd.Series) -> list[str]:
        survival = "Crossing" if pd.notna(own["shapes"]) else "Proportional" if pd.notna(own["hazards"]) else "Equal"
        sizes = own["sizes"].replace(" ", " + ")
        return [sizes, own["dropout_rates"].replace(" ", ", "), f"{own['family'].title()}, {own['tau']:g}", survival]

    results = pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
    rows = (
        [*describe(own), *own[list(columns)].map("{:.3f}".format), own["undefined"]] for _, own in results.iterrows()
    )
    return markdown(["Sizes", "Drop-out hazards", "Copula, tau", "Survival", *columns.values(), "Left out"], rows)


def tables() -> dict[str, str]:
    return {
        "crossing": table("power", bootstrap="Bootstrap", rmst="RMST", l1="L1", logrank="Logrank"),
    }
