"""The simulations behind docs/cox.md. Each part writes the CSV file of its name, and by default all are run.

python -m experiments.cox.run [performance] [coarse] [mending]
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from jax import Array

import jaxcg
from experiments.cox import designs
from jaxcg import core

ASSUMED = [0.0, 0.25, 0.5, 0.75]  # An assumed tau of 0 is Cox's own model.
N_SIMULATIONS = 1500
N_CHECKED = 2000  # Each of these runs through `CopulaCox` in Python, which checks and mends the drop-out's model.


def cox(data: dict[str, Array], assumed: Array) -> dict[str, Array]:
    fit = core.cox(data["x"], data["time"], data["event"], core.Clayton(tau=assumed), data["dropout"])
    shares = {"events": data["event"].mean(), "dropouts": data["dropout"].mean()}
    return {"estimate": fit.coef[0], "standard_error": fit.standard_error[0], **shares}


def checked_cox(data: dict[str, np.ndarray], tau: float, strata: int) -> dict[str, float]:
    """The first column's estimate under the true tau, and what the check made of the fit."""
    X = pd.DataFrame(data["x"]).add_prefix("x")
    # The strata are alike in truth. The fit does not know that, and pays the full price of their baselines.
    X["stratum"] = np.arange(len(X)) // 2 % strata
    y = pd.DataFrame({"time": data["time"], "event": data["event"]})
    with warnings.catch_warnings(action="ignore"):
        model = jaxcg.CopulaCox(tau=float(tau), strata=["stratum"]).fit(X, y, data["dropout"])
    together = model.proportional_hazards_.query("feature == 'all together'").set_index("model")["pvalue"]
    return {
        "estimate": model.coef_[0],
        "standard_error": model.standard_error_[0],
        "mended": float(bool(model.dropout_groups_)),
        "withheld": float(np.isnan(model.coef_[0])),
        "event_rejects": float(together["event"] < 0.05),
    }


def summarise(rows: pd.DataFrame, truth: float, parameters: list[str], shares: list[str]) -> pd.DataFrame:
    """`performance`, and beside it the mean of each output in `shares`."""
    means = rows.groupby(parameters, as_index=False)[shares].mean()
    return jaxcg.performance(rows, truth=truth).drop(columns="method").merge(means)


def bias_and_coverage(design: Callable[..., dict[str, Array]], grid: dict[str, list], truth: float) -> pd.DataFrame:
    rows = jaxcg.simulate(design, grid, {"cox": cox}, key=0, n_simulations=N_SIMULATIONS)
    return summarise(rows, truth, list(grid), ["events", "dropouts"])


def performance() -> pd.DataFrame:
    """Bias and coverage of an arm's log hazard ratio under right and wrong taus, when both Cox models are right."""
    grid = {"n": [100, 300, 1000], "tau": [0.25, 0.5, 0.75], "assumed": ASSUMED}
    return bias_and_coverage(designs.proportional, grid, designs.COEF)


def coarse() -> pd.DataFrame:
    """The bias from times in units of a twelfth, a quarter and a half of the median, under the right tau."""
    tables = []
    for design, truth in ((designs.coarse, 0), (designs.rounded, designs.COEF)):
        for tau in (0.0, 0.5):
            grid = {"n": [500], "tau": [tau], "assumed": [tau], "unit": [1.0, 3.0, 6.0]}
            tables.append(bias_and_coverage(design, grid, truth).assign(design=design.__name__))
    return pd.concat(tables)


def mending() -> pd.DataFrame:
    """Coverage under the right tau, where the drop-out's model is right and where the fit must mend it."""
    right = [(100, 0.5, 1), (500, 0.25, 1), (500, 0.5, 1), (500, 0.75, 1), (500, 0.5, 20), (500, 0.75, 20)]
    studies = [
        (designs.proportional, designs.COEF, right),
        (designs.timing, 0, [(200, 0.5, 1), (600, 0.5, 1), (500, 0.75, 1)]),
        (
            designs.weibull,
            designs.COEF,
            [(200, 0.5, 1, 2.0), (500, 0.5, 1, 1.2), (500, 0.5, 1, 2.0), (500, 0.75, 1, 2.0)],
        ),
        (designs.graded, designs.COEF, [(500, 0.5, 1, 1.5)]),
    ]
    tables = []
    for design, truth, scenarios in studies:
        parameters = ["n", "tau", "strata", "shape"][: len(scenarios[0])]
        grid = pd.DataFrame(scenarios, columns=parameters)
        rows = jaxcg.simulate(design, grid, {"cox": jaxcg.untraced(checked_cox)}, key=0, n_simulations=N_CHECKED)
        table = summarise(rows, truth, parameters, ["mended", "withheld", "event_rejects"])
        tables.append(table.assign(design=design.__name__))
    return pd.concat(tables)


PARTS = {part.__name__: part for part in (performance, coarse, mending)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]().to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, float_format="%.4g")
