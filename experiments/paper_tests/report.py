"""Tables that set our results beside the paper's.

The published values are from the paper's appendix tables (published-level.csv) and from its text (below).
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.study_results import cost_table, markdown

HERE = Path(__file__).parent
L1 = ["l1_0", "l1_0.25", "l1_0.5", "l1_0.75"]
TESTS = {**{name: f"L1, {name[3:]}" for name in L1}, "logrank": "Logrank"}

# Config, (n1, n2), the true taus that the text could mean, r, effect, and the values. "min" and "max" range over L1.
QUOTED = [
    ("power", (150, 150), [0.5], 0.5, -0.4, {"l1_0": 0.960, "l1_0.5": 0.783, "l1_0.75": 0.587}),
    ("power", (20, 50), [0, 0.5], 0.5, -0.4, {"l1_0.75": 0.030}),
    ("power", (50, 20), [0, 0.25, 0.5], 0.5, -0.2, {"min": 0.089, "max": 0.098, "logrank": 0.057}),
    ("normal-spread", (150, 150), [0.25], 0.1, 10, {"min": 1.0, "logrank": 0.912}),
    ("normal-spread", (150, 150), [0.25], 0.5, 10, {"min": 0.789, "max": 0.892, "logrank": 0.382}),
]
GROUP_2_CENSORED = {
    -1.4: 0.657, -1: 0.646, -0.6: 0.594, -0.4: 0.560, -0.2: 0.532, 0: 0.496,
    0.2: 0.465, 0.4: 0.435, 0.6: 0.412, 1: 0.337, 1.4: 0.322,
}  # fmt: skip


def ours(name: str) -> pd.DataFrame:
    return pd.read_csv(HERE / "results" / f"paper-{name}.csv")


def cell(table: pd.DataFrame, sizes: tuple[int, int], tau: float, r: float, effect: float) -> pd.Series:
    """The one scenario with Clayton data and these parameters."""
    index = ["copula", "n1", "n2", "tau", "censoring1", "effect"]
    return table.set_index(index).loc[("clayton", *sizes, tau, r, effect)]


def z_score(own: float, published: float, replicates: int) -> float:
    """The difference of two independent rates, each from `replicates` runs, in standard errors."""
    pooled = (own + published) / 2
    return 0.0 if own == published else (own - published) / math.sqrt(2 * pooled * (1 - pooled) / replicates)


def level_tables() -> dict[str, str]:
    level, tables, scores = ours("level"), {}, []
    for n, published in pd.read_csv(HERE / "published-level.csv").groupby("n"):
        rows = []
        for _, paper in published.iterrows():
            own = cell(level, (n, n), paper["tau"], paper["censoring"], 0)
            scores.append([z_score(own[test], paper[test], 2000) for test in TESTS])
            pairs = (f"{own[t]:.3f} / {paper[t]:.3f} ({z:+.1f})" for t, z in zip(TESTS, scores[-1], strict=True))
            censored = f"{own['censored']:.3f} / {paper['censored']:.3f}"
            rows.append([f"{paper['tau']:g}", f"{paper['censoring']:g}", censored, *pairs])
        tables[f"level-{n}"] = markdown(["True tau", "r", "Censored", *TESTS.values()], rows)
    z = np.array(scores)
    tables["level-differences"] = markdown(
        ["Comparisons", "Mean", "Standard deviation", "Beyond ±1.96", "Largest"],
        [[z.size, f"{z.mean():+.2f}", f"{z.std(ddof=1):.2f}", (abs(z) > 1.96).sum(), f"{abs(z).max():.1f}"]],
    )
    small = level[["n1", "n2"]].min(axis=1) == 20
    parts = {
        "Ours, all tests": level[list(TESTS)],
        "Ours, L1": level[L1],
        "Ours, logrank, a group of 20": level.loc[small, "logrank"],
        "Ours, logrank, larger groups": level.loc[~small, "logrank"],
    }
    tables["level-summary"] = markdown(
        ["Estimates", "Least", "5%", "Median", "95%", "Greatest"],
        [["Paper, all tests", "0.037", "0.043", "0.051", "0.060", "0.0685"]]
        + [[name, *(f"{q:.4f}" for q in np.quantile(part, [0, 0.05, 0.5, 0.95, 1]))] for name, part in parts.items()],
    )
    return tables


def power_table() -> str:
    rows, names = [], TESTS | {"min": "L1, least of four", "max": "L1, greatest of four"}
    for name, sizes, taus, r, effect, values in QUOTED:
        for tau in taus:
            own = cell(ours(name), sizes, tau, r, effect)
            own = {**own, "min": own[L1].min(), "max": own[L1].max()}
            setting = ["binary" if name == "power" else "spread", "{} + {}".format(*sizes)]
            setting += [f"{tau:g}" + ("?" if len(taus) > 1 else ""), r, effect]
            for test, paper in values.items():
                score = z_score(own[test], paper, 1000)
                rows.append([*setting, names[test], f"{own[test]:.3f}", f"{paper:.3f}", f"{score:+.1f}"])
    return markdown(["Design", "Sizes", "True tau", "r", "Effect", "Test", "Ours", "Paper", "Difference in SE"], rows)


def censoring_table() -> str:
    own = [cell(ours("power"), (150, 150), 0.25, 0.5, effect) for effect in GROUP_2_CENSORED]
    return markdown(
        ["beta", *map(str, GROUP_2_CENSORED)],
        [
            ['Paper, "Group 2"', *(f"{share:.3f}" for share in GROUP_2_CENSORED.values())],
            ["Ours, both groups", *(f"{row['censored']:.3f}" for row in own)],
            ["Ours, group 2", *(f"{row['censored2']:.3f}" for row in own)],
        ],
    )


def tables() -> dict[str, str]:
    return level_tables() | {
        "power": power_table(),
        "censoring": censoring_table(),
        "cost": cost_table(HERE / "results"),
    }
