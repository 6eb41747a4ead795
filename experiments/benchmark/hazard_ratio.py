"""The hazard ratio's speed and memory at tau = 0.5: one test, a map of taus and a power curve."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measure import side_by_side, with_peak_memory

import jaxcg

COPULA = jaxcg.Clayton(tau=0.5)
SIZES = 10_000, 100_000, 1_000_000
MAP_TAUS = np.linspace(-0.75, 0.75, 31)
_FRESH = f"""
import json, sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
from hazard_ratio import one_test, trial
from measure import once

data = trial({{n}}, {{tied}})
print(json.dumps(dict(first_seconds=once(lambda: one_test(data)))))
"""


def trial(n: int, tied: bool = False) -> pd.DataFrame:
    """Two arms in random order, with unequal drop-out that depends on survival. `tied` rounds up to whole months."""
    rng = np.random.default_rng(0)
    group = rng.permutation(n) % 2
    hazards = np.log1p(rng.exponential(size=(2, n)) / rng.gamma(0.5, size=n)) / 2  # Clayton's, by a shared frailty
    # The effect is about three standard errors at any size, so that there are thresholds to find.
    death = hazards[0] * 12 / np.log(2) * np.exp(7 / np.sqrt(n) * group)
    dropout = hazards[1] / np.where(group, 0.01, 0.02)
    time = np.minimum(np.minimum(death, dropout), rng.uniform(12, 30, n))
    columns = {"event": time == death, "group": group, "dropout": time == dropout}
    return pd.DataFrame({"time": np.ceil(time) if tied else time} | columns)


def one_test(data: pd.DataFrame) -> float:
    return jaxcg.hazard_ratio_test(data.time, data.event, data.group, COPULA, data.dropout).pvalue


def _tipping_point(data: pd.DataFrame) -> jaxcg.TippingPointResult:
    return jaxcg.tipping_point(
        data.time, data.event, data.group, MAP_TAUS, measure="hazard_ratio", dropout=data.dropout
    )


def _sizes(tied: bool) -> dict:
    """Each size, with its seconds `over` those of a tenth the subjects."""
    names = {n: f"n = {n:,}, in whole months" if tied else f"n = {n:,}" for n in SIZES}
    seconds = side_by_side({name: partial(one_test, trial(n, tied)) for n, name in names.items()})
    rows = {}
    for n, name in names.items():
        rows[name] = with_peak_memory(_FRESH.format(n=n, tied=tied)) | {"seconds": seconds[name]}
        if n // 10 in names:
            rows[name]["over"] = seconds[name] / seconds[names[n // 10]]
    return rows


def _against_lifelines() -> dict:
    """Its ordinary Cox fit of the arm, without the robust error that would slow it down."""
    from lifelines import CoxPHFitter

    rows = {}
    for tied in (False, True):
        data = trial(SIZES[0], tied)
        fit = partial(CoxPHFitter().fit, data.drop(columns="dropout"), "time", "event")
        seconds = side_by_side({"ours": partial(one_test, data), "theirs": lambda fit=fit: fit().params_.to_numpy()})
        name = f"lifelines, n = {SIZES[0]:,}" + (", in whole months" if tied else "")
        rows[name] = {"seconds": seconds["theirs"], "over": seconds["theirs"] / seconds["ours"]}
    return rows


def _maps(n: int) -> dict:
    """A map of 31 by 31 taus, with its seconds `over` those of one test. The thresholds are searched for on demand."""
    data = trial(n)
    calls = {
        "test": partial(one_test, data),
        f"A map, n = {n:,}": partial(_tipping_point, data),
        f"A map and its thresholds, n = {n:,}": lambda: _tipping_point(data).thresholds,
    }
    seconds = side_by_side(calls)
    test = seconds.pop("test")
    return {name: {"seconds": value, "over": value / test} for name, value in seconds.items()}


def _power_curve(taus: list[float]) -> dict:
    """Five effects of 1,000 trials with 150 an arm, with its seconds `over` those of the RMST's Wald test."""
    design = jaxcg.Trial(150, 150, COPULA, median=12, accrual=18, follow_up=12, dropout_rate=0.02)
    curve = partial(jaxcg.power_curve, design, [-0.6, -0.45, -0.3, -0.15, 0], taus, key=0, progress=False)
    seconds = side_by_side(
        {"ours": partial(curve, ["hazard_ratio"]), "wald": partial(curve, ["rmst_wald"], horizon=18)}
    )
    name = "A power curve" if len(taus) == 1 else f"A power curve, {len(taus)} assumed taus"
    return {name: {"seconds": seconds["ours"], "over": seconds["ours"] / seconds["wald"]}}


def hazard_ratio() -> dict:
    """Warm calls of the public functions, with their checks. Each single test has a new process too."""
    rows = _sizes(tied=False) | _sizes(tied=True)
    if find_spec("lifelines"):  # not in the extra, since it would take pandas back to version 2
        rows |= _against_lifelines()
    return rows | _maps(600) | _maps(10_000) | _power_curve([0.5]) | _power_curve([0, 0.25, 0.5, 0.75])
