"""Compact results of two-sample studies, and the tables that the docs take from them.

Keep a finished study's results, one row a scenario, with its record:

    python -m experiments.study_results STUDY_FOLDER experiments/paper_tests/results/paper-level

To keep its cost too, run the study under GNU time, with `-o STUDY_FOLDER.time` and this `-f`:

    {"wall_seconds": %e, "user_seconds": %U, "system_seconds": %S, "peak_kilobytes": %M}
"""

import json
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
SCENARIO = ["covariate", "n1", "n2", "copula", "tau", "censoring1", "censoring2", "effect"]


def compact(results: pd.DataFrame) -> pd.DataFrame:
    """A column of rejection rates for each test, named with the assumed tau where a scenario has several."""
    several = results.duplicated([*SCENARIO, "test"]).any()
    taus = results["assumed_tau"].map(lambda tau: f"_{tau:g}" if several and pd.notna(tau) else "")
    names = results["test"] + taus
    rates = results.assign(name=names).pivot(index=SCENARIO, columns="name", values="power")[names.unique()]
    scenarios = results.groupby(SCENARIO)
    shared = scenarios[["censored", "censored1", "censored2"]].first().round(4).join(scenarios["undefined"].max())
    return shared.join(rates).reset_index()


def keep(folder: Path, stem: Path) -> None:
    """Write STEM.csv and STEM.json."""
    table = compact(pd.read_csv(folder / "results.csv"))
    stem.parent.mkdir(exist_ok=True)
    table.to_csv(stem.with_suffix(".csv"), index=False, float_format="%g")
    record = json.loads((folder / "study.json").read_text())
    if folder.with_suffix(".time").exists():
        record["measured"] = json.loads(folder.with_suffix(".time").read_text())
    stem.with_suffix(".json").write_text(json.dumps(record) + "\n")


def markdown(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    header = list(header)
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def spread(values: pd.Series, form: str = ".3f") -> str:
    return f"{values.min():{form}} to {values.max():{form}}"


def cost_table(results: Path) -> str:
    """The size and measured cost of each study kept in `results`."""
    rows = []
    for path in sorted(results.glob("*.json")):
        record, scenarios = json.loads(path.read_text()), len(pd.read_csv(path.with_suffix(".csv")))
        costs = ["not measured"] * 3
        if cost := record.get("measured"):
            seconds = [cost["user_seconds"] + cost["system_seconds"], cost["wall_seconds"]]
            costs = [*(f"{own / 60:.1f}" for own in seconds), str(round(cost["peak_kilobytes"] / 1024))]
        rows.append([f"`{path.stem}`", f"{scenarios:,}", f"{record['config']['n_simulations']:,}", *costs])
    return markdown(["Config", "Scenarios", "Replicates each", "CPU minutes", "Wall minutes", "Peak MB"], rows)


def filled(page: Path, tables: Mapping[str, str]) -> str:
    """The page's text with a table between each pair of markers."""

    def block(found: re.Match) -> str:
        return f"<!-- table: {found[1]} -->\n\n{tables[found[1]]}\n\n<!-- end -->"

    return re.sub("(?s)<!-- table: (.*?) -->.*?<!-- end -->", block, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    keep(*map(Path, sys.argv[1:]))
