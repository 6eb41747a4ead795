"""Fill the tables of docs/performance.md and docs/validation.md from the committed results.

python -m experiments.measurements
"""

import json
from pathlib import Path

import pandas as pd

from experiments.study_results import ROOT, filled, markdown

HERE = Path(__file__).parent


def figure(value: float | None) -> str:
    """Three significant digits, or a whole number."""
    return "" if value is None else f"{value:,.0f}" if value >= 99.5 else f"{value:.3g}"


def performance() -> dict[str, str]:
    results = json.loads((HERE / "benchmark" / "results.json").read_text())

    def table(section: str, first: str, **columns: str) -> str:
        rows = ([name, *(figure(row.get(key)) for key in columns)] for name, row in results[section].items())
        return markdown([first, *columns.values()], rows)

    numba, memory = {"times_numba_loop": "Times faster than `numba_loop`"}, {"peak_mb": "Peak MB"}
    machine = {name: value for name, value in results["machine"].items() if name != "load_at_start"}
    return {
        "machine": markdown(machine, [machine.values()]),
        "test": table(
            "test", "", ms="ms", ns_per_step="ns a step", times_textbook_jax="Times faster than `textbook_jax`", **numba
        ),
        "scaling": table(
            "scaling",
            "n x permutations",
            l1_ms="L1, ms",
            l1_ns_per_step="L1, ns a step",
            rmst_ms="RMST, ms",
            rmst_over_l1="RMST / L1",
        ),
        "memory": table("memory", "Test", seconds="Seconds", **memory),
        "cold": table("cold", "Command", seconds="Seconds"),
        "curve": table("curve", "Family", seconds="Seconds"),
        "study": table("study", "", seconds="Seconds", **numba),
        "tree": table("tree", "", seconds="Seconds", **numba, **memory),
        "large trees": table(
            "large_trees", "", leaves="Leaves", fit_seconds="Fit, seconds", root_seconds="Root, seconds", **memory
        ),
    }


def validation() -> dict[str, str]:
    def table(path: str, first_rate: str, **names: str) -> str:
        frame = pd.read_csv(HERE / path)
        rates = frame.loc[:, first_rate:].map("{:.3f}".format)
        return markdown(frame.rename(columns=names).columns, frame.assign(**rates).itertuples(index=False))

    warned = {"true_tau_assumed": "Warns, true tau assumed", "zero_assumed": "Warns, tau = 0 assumed"}
    return {
        "coverage": table("inference/coverage.csv", "S = 0.9", tau="true tau", assumed="assumed tau"),
        "warning": table("inference/warning.csv", "true_tau_assumed", logrank="Logrank alone", **warned),
        "noise": table("max_t/noise.csv", "splits", splits="Root splits", se="Standard error"),
    }


def pages() -> dict[Path, str]:
    tables = {ROOT / "docs" / f"{make.__name__}.md": make() for make in (performance, validation)}
    return {page: filled(page, own) for page, own in tables.items()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
