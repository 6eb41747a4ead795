"""The table of bias, coverage and level in trials."""

from pathlib import Path

import pandas as pd

from experiments.study_results import markdown, spread

ROWS = {
    "bias": "Bias of S(12)",
    "all_dropout_bias": "The same, all censorings taken as drop-outs",
    "km_bias": "The same, Kaplan-Meier",
    "covers": "Coverage of S(12)",
    "all_dropout_covers": "The same, all censorings taken as drop-outs",
    "km_covers": "The same, Kaplan-Meier",
    "rmst_covers": "Coverage of the RMST",
    "rmst": "Level of `rmst_test`",
    "bootstrap": "Level of `bootstrap_test`",
    "l1": "Level of `permutation_test`",
    "logrank": "Level of `logrank_test`",
}


def tables() -> dict[str, str]:
    results = pd.read_csv(Path(__file__).with_name("results.csv"))
    large, equal = results["n2"] >= 100, results["follow_up1"] == results["follow_up2"]
    parts = {
        "100 or more an arm, equal follow-up": results[large & equal],
        "100 or more, unequal follow-up": results[large & ~equal],
        "50 in the second arm": results[~large],
    }
    rows = [
        ["Scenarios", *map(len, parts.values())],
        ["Administrative", *(spread(own.filter(like="administrative").stack(), ".0%") for own in parts.values())],
        *([label, *(spread(own[name]) for own in parts.values())] for name, label in ROWS.items()),
    ]
    return {"trials": markdown(["", *parts], rows)}
