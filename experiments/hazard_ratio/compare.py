"""Level, coverage and power of the hazard ratio, beside the logrank and RMST tests and `CopulaCox` on the same trials.

python -m experiments.hazard_ratio.compare
"""

import math
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import pandas as pd
from jax import Array
from jax.scipy.stats import norm

import jaxcg
from experiments.hazard_ratio.trials import Subjects, generate
from jaxcg import core

N_SIMULATIONS = 4000
ARM_SIZES = [25, 50, 100, 250, 500]
HORIZON = 18
# What each design changes in this one. Its tests assume the true taus, unless it has others as `assumed`.
UNEQUAL = {"taus": (0.5, 0.5), "rates": (0.01, 0.04), "timing": False, "stratum_size": None}
DESIGNS: dict[str, dict[str, Any]] = {
    "Equal drop-out": {"rates": (0.02, 0.02)},
    "Unequal drop-out": {},
    "Unequal, tau = 0.75": {"taus": (0.75, 0.75)},
    "Late and early": {"rates": (0.04, 0.04), "timing": True},
    "Opposite taus": {"taus": (-1 / 3, 0.5), "rates": (0.02, 0.02)},
    "Heavy, tau = 0.75": {"taus": (0.75, 0.75), "rates": (0.005, 0.08)},
    "Strata of 50 an arm": {"stratum_size": 50},
    "Strata of 10 an arm": {"stratum_size": 10},
    "Heavy, strata of 10 an arm": {"stratum_size": 10, "rates": (0.005, 0.08)},
    "Tau taken as 0.25": {"assumed": (0.25, 0.25)},
    "Tau taken as 0.75": {"assumed": (0.75, 0.75)},
}


def with_pvalue(estimate: Array, error: Array) -> dict[str, Array]:
    return {"estimate": estimate, "standard_error": error, "pvalue": 2 * norm.sf(jnp.abs(estimate) / error)}


def hazard_ratio(data: Subjects, assumed1: core.Copula, assumed2: core.Copula) -> dict[str, Array]:
    return with_pvalue(*core.hazard_ratio(*data[:3], (assumed1, assumed2), data.dropout, data.stratum))


def ordinary_cox(data: Subjects) -> dict[str, Array]:
    return with_pvalue(*core.hazard_ratio(*data[:3], core.Independence(), strata=data.stratum))


def logrank(data: Subjects) -> dict[str, Array]:
    return {"pvalue": core.logrank_test(*data[:3], strata=data.stratum).pvalue}


def rmst_wald(data: Subjects, assumed1: core.Copula, assumed2: core.Copula) -> dict[str, Array]:
    time, event, dropout = (column.reshape(2, -1) for column in (data.time, data.event, data.dropout))
    first = core.restricted_mean(time[0], event[0], assumed1, HORIZON, dropout[0])
    second = core.restricted_mean(time[1], event[1], assumed2, HORIZON, dropout[1])
    error = jnp.hypot(first.standard_error, second.standard_error)
    return {"pvalue": with_pvalue(first.estimate - second.estimate, error)["pvalue"]}


def copula_cox(data: Subjects, assumed1: core.Copula) -> dict[str, Array]:
    fit = core.cox(data.group.astype(float), data.time, data.event, assumed1, data.dropout)
    return with_pvalue(jnp.where(fit.converged, fit.coef, jnp.nan), fit.standard_error)


def scenario(design: dict[str, Any], n: int, effect: float) -> dict[str, Any]:
    """The parameters of the generator and the methods. Floats share a compilation."""
    strata = 1 if design["stratum_size"] is None else max(n // design["stratum_size"], 1)
    cell = {"rows": 2 * n, "n1": float(n), "n2": float(n), "strata": float(strata), "median": 12.0, "effect": effect}
    for arm in (0, 1):
        cell[f"rate{arm + 1}"] = design["rates"][arm]
        cell[f"copula{arm + 1}"] = core.Clayton(tau=design["taus"][arm])
        cell[f"assumed{arm + 1}"] = core.Clayton(tau=design.get("assumed", design["taus"])[arm])
    return cell | {"timing": float(design["timing"])}


def measure(name: str, n: int, effect: float) -> pd.DataFrame:
    """A row for each method. A trial without a result counts as not rejected, and as not covered."""
    design = UNEQUAL | DESIGNS[name]
    methods = [hazard_ratio, ordinary_cox, logrank]
    if design["stratum_size"] is None:
        methods.append(rmst_wald)
        if len(set(design["taus"])) == 1:  # the model has one copula for both arms
            methods.append(copula_cox)
    by_name = {method.__name__: method for method in methods}
    rows = jaxcg.simulate(generate, [scenario(design, n, effect)], by_name, key=0, n_simulations=N_SIMULATIONS)
    miss = (rows["estimate"] - effect).where(rows["pvalue"].notna())
    rows = rows.assign(
        rejects=rows["pvalue"] <= 0.05,
        covers=miss.abs() <= 1.959964 * rows["standard_error"],
        bias=miss,
        undefined=rows["pvalue"].isna(),
    )
    table = rows.groupby("method", sort=False, observed=True)[["rejects", "covers", "bias", "undefined"]].mean()
    table["covers"] = table["covers"].where(table["bias"].notna())
    return pd.concat({(name, n, effect): table}, names=["design", "n", "effect"])


def effect_for(n: int) -> float:
    """A log hazard ratio that gives a power of about 0.8."""
    return round(-5.8 / math.sqrt(n), 2)


if __name__ == "__main__":
    tables = [measure(name, n, effect) for n in ARM_SIZES for name in DESIGNS for effect in (0.0, effect_for(n))]
    pd.concat(tables).to_csv(Path(__file__).with_name("comparison.csv"), float_format="%.4g")
