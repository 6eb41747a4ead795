"""The hazard ratio's tables in docs/unequal-censoring.md."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown

HERE = Path(__file__).parent
SHOWN_SIZE = 250
METHODS = {
    "hazard_ratio": "Hazard ratio",
    "logrank": "Logrank",
    "rmst_wald": "RMST",
    "copula_cox": "`CopulaCox`",
    "ordinary_cox": "Ordinary Cox",
}
LEVELS = [0, 0.06, 0.08, 0.1, 1]
LEVEL_NAMES = ["Up to 0.06", "0.06 to 0.08", "0.08 to 0.10", "Above 0.10"]


def _table(results: pd.DataFrame, across: str, measure: str, headings: dict) -> str:
    """A row for each design, in the order of the results."""
    cells = results.pivot(index="design", columns=across, values=measure).loc[
        results["design"].unique(), list(headings)
    ]
    return markdown(
        ["Design", *headings.values()], cells.map("{:.3f}".format, na_action="ignore").fillna("").itertuples()
    )


def _by_method(results: pd.DataFrame, measure: str, *methods: str) -> str:
    return _table(results[results["n"] == SHOWN_SIZE], "method", measure, {name: METHODS[name] for name in methods})


def _warnings(limits: pd.DataFrame) -> str:
    rows = []
    band = pd.cut(limits["level"], LEVELS, labels=LEVEL_NAMES, include_lowest=True)
    for name, designs in limits.groupby(band, observed=True):
        rows.append([name, len(designs), f"{designs['warns'].mean():.0%}", (designs["warns"] > 0.5).sum()])
    return markdown(["Level", "Designs", "Trials that warn", "Designs in which most warn"], rows)


def tables() -> dict[str, str]:
    results = pd.read_csv(HERE / "comparison.csv")
    null, effect = results[results["effect"] == 0], results[results["effect"] != 0]
    sizes = {n: f"{n} an arm" for n in results["n"].unique()}
    tests = "hazard_ratio", "logrank", "rmst_wald", "copula_cox"
    return {
        "hazard ratio by size": _table(null[null["method"] == "hazard_ratio"], "n", "rejects", sizes),
        "hazard ratio level": _by_method(null, "rejects", *tests),
        "hazard ratio power": _by_method(effect, "rejects", *tests),
        "hazard ratio coverage": _by_method(effect, "covers", "hazard_ratio", "copula_cox", "ordinary_cox"),
        "hazard ratio warning": _warnings(pd.read_csv(HERE / "limits.csv")),
    }
