"""The hazard ratio's tables in docs/hazard-ratio.md."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown

HERE = Path(__file__).parent
SHOWN_SIZE = 250
METHODS = {
    "hazard_ratio": "Hazard ratio",
    "logrank": "Logrank",
    "rmst_wald": "RMST",
    "copula_cox": "`core.cox`",
    "ordinary_cox": "Ordinary Cox",
}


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


def _limits(limits: pd.DataFrame) -> str:
    """The designs by the number of subjects that the smaller arm has in a stratum, and by the strength of tau."""
    smallest = limits[["n1", "n2"]].min(axis=1) // limits["strata"]
    size = pd.cut(smallest, [0, 7, 19, 500], labels=["2 to 7", "8 to 19", "20 or more"])
    strength = pd.cut(limits["tau1"].abs(), [-1, 0, 0.75, 1], labels=["0", "up to 0.75", "0.9"])
    rows = []
    for names, designs in limits.groupby([size, strength], observed=True):
        level = designs["level"]
        rows.append(
            [*names, len(designs), f"{level.max():.3f}", (level > 0.08).sum(), f"{designs['undefined'].mean():.0%}"]
        )
    headings = [
        "An arm in a stratum",
        "Size of tau",
        "Designs",
        "Highest level",
        "Above 0.08",
        "Trials without a p-value",
    ]
    return markdown(headings, rows)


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
        "hazard ratio limits": _limits(pd.read_csv(HERE / "limits.csv")),
    }
