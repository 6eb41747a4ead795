"""The tables of the allowance for the event that was not seen, in docs/unequal-censoring.md."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown, spread

HERE = Path(__file__).parent
LEVELS = {
    "rmst": "`rmst_test`",
    "wald": "`rmst_wald_test`",
    "bootstrap": "`bootstrap_test`",
    "global": "`compare_groups`, global test",
    "contrasts": "`compare_groups`, any of all pairs",
}
COVERAGES = {
    "survival_covers": "Interval for S at the horizon",
    "rmst_covers": "Interval for the RMST",
    "band_covers": "Band for the curve",
    "difference_covers": "Band for the difference",
}
MOST_LEVEL, LEAST_COVERAGE = 0.07, 0.92


def rate_rows(hard: pd.DataFrame, names: dict[str, str], misses: pd.DataFrame) -> list[list[object]]:
    """For each method: its designs, the range of its rate in small and in larger arms, and how often it misses."""
    is_small = hard[["n1", "n2"]].min(axis=1) < 50
    rows: list[list[object]] = []
    for name, label in names.items():
        for kind, own in hard.dropna(subset=name).groupby("kind", sort=False):
            ranges = (spread(own[name][is_small[own.index] == small]) for small in (True, False))
            rows.append(
                [label + ", with strata" * (kind == "strata"), len(own), *ranges, misses[name][own.index].sum()]
            )
    return rows


def tables() -> dict[str, str]:
    hard, power = (pd.read_csv(HERE / f"{name}.csv") for name in ("hard", "power"))
    columns = ["", "Designs", "An arm of about 25", "50 or more an arm"]
    levels = rate_rows(hard, LEVELS, hard[list(LEVELS)] > MOST_LEVEL)
    coverages = rate_rows(hard, COVERAGES, hard[list(COVERAGES)] < LEAST_COVERAGE)
    power["lost"] = power["jackknife"] - power["allowing"]
    lost = (
        [family.title(), f"{rate1:g}, {rate2:g}", *(spread(sized["lost"]) for _, sized in own.groupby("n1"))]
        for (family, rate1, rate2), own in power.groupby(["family", "rate1", "rate2"], sort=False)
    )
    return {
        "hard levels": markdown([*columns, f"Above {MOST_LEVEL}"], levels),
        "hard coverage": markdown([*columns, f"Below {LEAST_COVERAGE}"], coverages),
        "power lost": markdown(["Family", "Drop-out", *(f"{n} an arm" for n in power["n1"].unique())], lost),
    }
