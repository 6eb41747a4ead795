"""The simulations behind docs/cox.md. Each part writes the CSV file of its name, and by default all are run.

python -m experiments.cox.run [performance] [timing] [coarse] [warning]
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
N_CHECKED = 1000  # Each of these runs through `CopulaCox` in Python, so that the warning itself is what is counted.


def cox(data: dict[str, Array], assumed: Array) -> dict[str, Array]:
    fit = core.cox(data["x"], data["time"], data["event"], core.Clayton(tau=assumed), data["dropout"])
    shares = {"events": data["event"].mean(), "dropouts": data["dropout"].mean()}
    return {"estimate": fit.coef[0], "standard_error": fit.standard_error[0], **shares}


def checked_cox(data: dict[str, np.ndarray], tau: float, strata: int) -> dict[str, float]:
    """The arm's estimate under the true tau, which warnings the fit gives, and whether each test rejects at 5%."""
    X = pd.DataFrame(data["x"]).add_prefix("x")
    # The strata are alike in truth. The fit does not know that, and pays the full price of their baselines.
    X["stratum"] = np.arange(len(X)) // 2 % strata
    y = pd.DataFrame({"time": data["time"], "event": data["event"]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = jaxcg.CopulaCox(tau=float(tau), strata=["stratum"]).fit(X, y, data["dropout"])
    messages = " ".join(str(warning.message) for warning in caught)
    together = model.proportional_hazards_.query("feature == 'all together'").set_index("model")["pvalue"]
    return {
        "estimate": model.coef_[0],
        "standard_error": model.standard_error_[0],
        "warns": float("not proportional" in messages),
        "warns_of_strata": float("strata are many" in messages),
        "event_rejects": float(together["event"] < 0.05),
        "dropout_rejects": float(together["drop-out"] < 0.05),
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


def timing() -> pd.DataFrame:
    """The same when the drop-out's model is wrong."""
    return bias_and_coverage(designs.timing, {"n": [600], "tau": [0.5], "assumed": ASSUMED}, 0)


def coarse() -> pd.DataFrame:
    """The bias from times in units of a twelfth, a quarter and a half of the median, under the right tau."""
    tables = [
        bias_and_coverage(designs.coarse, {"n": [600], "tau": [tau], "assumed": [tau], "unit": [1.0, 3.0, 6.0]}, 0)
        for tau in (0.0, 0.5)
    ]
    return pd.concat(tables)


def warning() -> pd.DataFrame:
    """How often a fit under the right tau warns that the hazards of drop-out are not proportional."""
    unstratified = [(n, tau, 1) for n in (100, 600, 4000) for tau in (0.25, 0.5, 0.75)]
    stratified = [(600, 0.5, 10), (4000, 0.5, 100), (4000, 0.75, 100)]
    studies = [(designs.proportional, designs.COEF, unstratified + stratified), (designs.timing, 0, [(600, 0.5, 1)])]
    parameters = ["n", "tau", "strata"]
    tables = []
    for design, truth, scenarios in studies:
        grid = pd.DataFrame(scenarios, columns=parameters)
        rows = jaxcg.simulate(design, grid, {"cox": jaxcg.untraced(checked_cox)}, key=0, n_simulations=N_CHECKED)
        table = summarise(rows, truth, parameters, ["warns", "warns_of_strata", "event_rejects", "dropout_rejects"])
        tables.append(table.assign(design=design.__name__))
    return pd.concat(tables)


PARTS = {part.__name__: part for part in (performance, timing, coarse, warning)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]().to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, float_format="%.4g")
