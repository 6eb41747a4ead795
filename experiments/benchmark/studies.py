"""Users' studies and statistics, beside what they would write by hand. Every side has all the cores."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
from measure import side_by_side, trial, with_peak_memory

import jaxcg
from jaxcg import core
from jaxcg.runtime.cores import core_count

CLAYTON = jaxcg.Clayton(tau=0.5)
TAUS = [0, 0.25, 0.5, 0.75]
TRIAL = jaxcg.Trial(150, 150, CLAYTON, median=12, accrual=18, follow_up=12, dropout_rate=0.02)
REPLICATES = 20_000
LOOPED = 400
MONTH = 12.0
L2 = jaxcg.Statistic("l2", lambda step: {"area": (step.first.survival - step.second.survival) ** 2 * step.width})
AREA_AND_GAP = jaxcg.Statistic(
    "area and gap",
    lambda step: L2.terms(step) | {"gap": abs(step.first.survival - step.second.survival)},
    lambda area, gap: area + gap,
    largest=["gap"],
)


def generate(key: jax.Array) -> core.TrialData:
    return core.sample_trial(key, -0.45, CLAYTON, n1=150, n=300, median=12, accrual=18, follow_up=12, dropout_rate=0.02)


def kaplan_meier(data: core.TrialData) -> core.Estimate:
    return core.copula_graphic(data.time, data.event, core.Independence()).at(MONTH)


def whole_curve(data: core.TrialData) -> core.Estimate:
    return core.copula_graphic(data.time, data.event, core.Independence()).at(np.linspace(0.2, 20, 100))


def logrank(data: core.TrialData) -> jax.Array:
    return core.logrank_test(data.time, data.event, data.group).pvalue


def by_hand(method: Callable[[core.TrialData], object]) -> Callable[[], object]:
    """`jit` of `lax.map`, with a share of the keys for each core."""
    batch = jax.jit(partial(jax.lax.map, lambda key: method(generate(key))))

    def share(index: int) -> object:
        with jax.enable_x64(True):
            return jax.device_get(batch(jax.random.split(jax.random.key(index), REPLICATES // core_count())))

    def run() -> object:
        with ThreadPoolExecutor(core_count()) as pool:
            return list(pool.map(share, range(core_count())))

    return run


def simulated(n_simulations: int = REPLICATES, method: Callable = kaplan_meier) -> object:
    return jaxcg.simulate(generate, {}, {"km": method}, key=0, n_simulations=n_simulations, progress=False)


def peer_loop(peer: str) -> float:
    """The seconds for each replicate of the same study, drawn by NumPy, with the estimate's interval."""
    from sksurv.nonparametric import kaplan_meier_estimator

    if peer == "lifelines":
        from lifelines import KaplanMeierFitter
    rng = np.random.default_rng(0)
    rates = np.log(2) / 12 * np.repeat([1, np.exp(-0.45)], 150)
    found = []
    for replicate in range(-5, LOOPED):
        if replicate == 0:
            start = time.perf_counter()
        hazards = np.log1p(rng.exponential(size=(2, 300)) / rng.gamma(0.5, size=300)) / 2
        death = hazards[0] / rates
        times = np.minimum(death, np.minimum(hazards[1] / 0.02, rng.uniform(12, 30, 300)))
        if peer == "lifelines":
            found.append(KaplanMeierFitter().fit(times, times == death).predict(MONTH))
        else:
            at, survival, _ = kaplan_meier_estimator(times == death, times, conf_type="log-log")
            found.append(survival[np.searchsorted(at, MONTH, "right") - 1])
    return (time.perf_counter() - start) / LOOPED


def simulate() -> dict:
    """Kaplan-Meier at one time, for 20,000 replicates of 300 subjects. The loops are timed on a part of them."""
    seconds = side_by_side({"`simulate`": simulated, "`lax.map` by hand": by_hand(kaplan_meier)}, 15)
    with ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn")) as pool:
        for peer in ["scikit-survival"] + ["lifelines"] * bool(find_spec("lifelines")):
            rate = sum(1 / each for each in pool.map(peer_loop, [peer] * core_count()))
            seconds[f"Loop over {peer}"] = REPLICATES / rate
    rows = {name: {"seconds": value, "over": value / seconds["`simulate`"]} for name, value in seconds.items()}
    code = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import studies; studies.simulated({{}})"
    rows["`simulate`"]["peak_mb"] = with_peak_memory(code.format(REPLICATES))["peak_mb"]
    rows["`simulate`, ten times the replicates"] = {
        "peak_mb": with_peak_memory(code.format(10 * REPLICATES))["peak_mb"]
    }
    return rows


def overheads() -> dict:
    """Users' statistics beside the built-in L1, a power curve beside `lax.map`, and many estimands beside one."""
    test = partial(jaxcg.permutation_test, *trial(300), CLAYTON, 0, 20_000, progress=False, dropout="all")
    cell = partial(jaxcg.power_curve, TRIAL, [-0.45], key=0, progress=False)
    pairs = {
        "A user's L2 / L1, one test": (partial(test, statistic=L2), test),
        "A summed and a maximised term / L1, one test": (partial(test, statistic=AREA_AND_GAP), test),
        "A user's L2 / L1, the trial cell": (partial(cell, TAUS, [L2]), partial(cell, TAUS, ["l1"])),
        "Logrank power / `lax.map` by hand": (
            partial(cell, tests=["logrank"], n_simulations=REPLICATES),
            by_hand(logrank),
        ),
        "`simulate` with 100 estimands / with one": (partial(simulated, method=whole_curve), simulated),
    }
    seconds = {name: side_by_side(dict(enumerate(pair)), 7) for name, pair in pairs.items()}
    return {name: {"seconds": both[0], "over": both[0] / both[1]} for name, both in seconds.items()}


def planning() -> dict:
    """One cell of a trial's power table, with four assumed taus, and the search for its sample size."""
    cell = partial(jaxcg.power_curve, TRIAL, [-0.45], TAUS, key=0, progress=False)
    size = partial(jaxcg.sample_size, TRIAL, -0.45, key=0, progress=False)
    calls = {
        "The cell by L1": partial(cell, ["l1"]),
        "The cell by L1, risk 0.0001": partial(cell, ["l1"], resampling_risk=0.0001),
        "The cell by the RMST": partial(cell, ["rmst"], horizon=18),
        "The cell by the RMST, risk 0.0001": partial(cell, ["rmst"], horizon=18, resampling_risk=0.0001),
        "The sample size by the RMST": partial(size, test="rmst", horizon=18),
        "The sample size by the RMST's Wald test": partial(size, test="rmst_wald", horizon=18),
        "The sample size by the hazard ratio": partial(size, test="hazard_ratio"),
    }
    return {name: {"seconds": seconds} for name, seconds in side_by_side(calls, rounds=3).items()}
