"""Speed and memory beside the two fixed baselines. Run it on an idle machine.

Usage: python experiments/benchmark/run.py [SECTION ...] [--out FILE]. gpu.py times a GPU.
"""

import argparse
import json
import os
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from baselines import numba_loop, textbook_jax
from cox import cox
from forest import forest
from hazard_ratio import hazard_ratio
from measure import PAPER_TREE, fresh_process, machine, once, side_by_side, trial, with_peak_memory
from phase_three import large_plans, phase_three
from processes import processes
from studies import overheads, planning, simulate

import jaxcg
from jaxcg.data.pbc import paper_table

CLAYTON = jaxcg.Clayton(tau=0.5)
PRELUDE = f"""
import json, sys, time, numpy as np, jaxcg
sys.path.insert(0, {str(Path(__file__).parent)!r})
from measure import trial
"""


def l1(n: int, permutations: int, copula: jaxcg.core.Copula = CLAYTON) -> Callable[[], object]:
    return partial(
        jaxcg.permutation_test, *trial(n), copula, key=0, n_permutations=permutations, progress=False, dropout="all"
    )


def rmst(n: int, permutations: int, copula: jaxcg.core.Copula = CLAYTON) -> Callable[[], object]:
    """With the latest horizon allowed, which costs most."""
    time, event, group = trial(n)
    horizon = min(time[group].max(), time[~group].max())
    return partial(jaxcg.rmst_test, time, event, group, copula, horizon, 0, permutations, progress=False, dropout="all")


def test() -> dict:
    """n = 300 and 20,000 permutations."""
    (time, event, group), permutations, key = trial(300), 20_000, jax.random.key(0)

    def textbook() -> object:
        with jax.enable_x64(True):
            return textbook_jax(key, time, event * 1.0, group * 1.0, CLAYTON.theta, permutations)

    def core(dtype: type) -> object:
        with jax.enable_x64(dtype is np.float64):
            return jaxcg.core.permutation_test(key, time.astype(dtype), event, group, CLAYTON, permutations)

    seconds = side_by_side(
        {
            "textbook_jax": textbook,
            "numba_loop": partial(numba_loop, time, event, 150, CLAYTON.theta, permutations),
            "Clayton": l1(300, permutations),
            "Frank": l1(300, permutations, jaxcg.Frank(tau=0.5)),
            "Gumbel": l1(300, permutations, jaxcg.Gumbel(tau=0.5)),
            "Clayton, tau = 0.99": l1(300, permutations, jaxcg.Clayton(tau=0.99)),
            "rmst_test": rmst(300, permutations),
            "core, float64": partial(core, np.float64),
            "core, float32": partial(core, np.float32),
        }
    )
    return {
        name: {"ms": 1e3 * value, "ns_per_step": 1e9 * value / (300 * permutations)}
        | {f"times_{baseline}": seconds[baseline] / value for baseline in ("textbook_jax", "numba_loop")}
        for name, value in seconds.items()
    }


def dropout() -> dict:
    """The same tests with half of the censorings administrative."""
    flags, rows = ~trial(300)[1] & (np.random.default_rng(1).random(300) < 0.5), {}
    for family in (jaxcg.Clayton, jaxcg.Frank, jaxcg.Gumbel, jaxcg.Joe):
        calls = {"l1": l1(300, 20_000, family(tau=0.5)), "rmst": rmst(300, 20_000, family(tau=0.5))}
        seconds = side_by_side(calls | {f"{name}+": partial(call, dropout=flags) for name, call in calls.items()}, 3)
        rows[family.__name__] = {name: seconds[f"{name}+"] / seconds[name] for name in calls}
    return rows


def other_tests() -> dict:
    """Times the cost of rmst_test on the same subjects, up to the same horizon."""
    rows = {}
    for n, count in ((300, 1000), (300, 20_000), (30_000, 1000)):
        (time, event, group), four, strata = trial(n), np.arange(n) % 4, np.arange(n) // 4 % 3
        given = {
            "copula": CLAYTON,
            "horizon": float(np.quantile(time, 0.75)),
            "key": 0,
            "progress": False,
            "dropout": "all",
        }
        plain = partial(jaxcg.rmst_test, time, event, group, n_permutations=count, **given)
        calls = {
            "bootstrap": partial(jaxcg.bootstrap_test, time, event, group, n_resamples=count, **given),
            "groups": partial(jaxcg.compare_groups, time, event, four, n_permutations=count, **given),
            "strata": partial(plain, strata=strata),
            "dropout": partial(plain, dropout=~event & (four < 2)),
        }
        seconds = side_by_side(calls | {"rmst": plain}, 3)
        rows[f"{n} x {count}"] = {name: seconds[name] / seconds["rmst"] for name in calls}
    return rows


def scaling() -> dict:
    """Growth in n and in permutations."""
    shapes = [(n, 1000) for n in (30, 300, 3000, 30_000, 100_000)] + [(30, 20_000), (300, 10_000), (300, 100_000)]
    results = {}
    for n, permutations in shapes:
        seconds = side_by_side({"l1": l1(n, permutations), "rmst": rmst(n, permutations)}, rounds=3)
        results[f"{n} x {permutations}"] = {
            "l1_ms": 1e3 * seconds["l1"],
            "l1_ns_per_step": 1e9 * seconds["l1"] / (n * permutations),
            "rmst_ms": 1e3 * seconds["rmst"],
            "rmst_over_l1": seconds["rmst"] / seconds["l1"],
        }
    return results


def memory() -> dict:
    """Whole processes at n = 100,000 and 10,000 permutations."""
    arguments = "*trial(100_000), jaxcg.Clayton(tau=0.5), key=0, n_permutations=10_000, dropout='all'"
    with_flags = arguments.replace("'all'", "~trial(100_000)[1]")
    return {
        "l1": with_peak_memory(f"{PRELUDE}jaxcg.permutation_test({arguments})"),
        "rmst": with_peak_memory(f"{PRELUDE}jaxcg.rmst_test({arguments}, horizon=8.0)"),
        "l1, dropout": with_peak_memory(f"{PRELUDE}jaxcg.permutation_test({with_flags})"),
        "bootstrap": with_peak_memory(
            f"{PRELUDE}jaxcg.bootstrap_test({arguments.replace('permutations', 'resamples')}, horizon=8.0)"
        ),
    }


def cold() -> dict:
    """Whole commands, from a new process: with an empty cache, and then again."""
    pbc = str(files("jaxcg.data") / "pbc.csv")
    flags = ["--time", "time", "--event", "status", "--event-value", "2", "--group", "trt", "--drop-missing"]
    flags += ["--dropout-value", "1"]
    commands = {
        "jaxcg test on PBC": ["test", pbc, *flags, "--tau", "0.5"],
        "jaxcg demo": ["demo"],
        "jaxcg --help": ["--help"],
    }
    rows = {}
    for name, words in commands.items():
        runs = []
        for _ in range(7):
            with tempfile.TemporaryDirectory() as cache:
                runs.append([fresh_process("-m", "jaxcg", *words, JAXCG_CACHE=cache)[0] for _ in range(2)])
            runs[-1].append(fresh_process("-c", "import jax, pandas")[0])
        first, second, imports = np.median(runs, axis=0)
        rows[name] = {"first": first, "second": second, "over_first": second / first, "over_imports": second / imports}
    return rows


def reading() -> dict:
    """A clean CSV of a million rows: an id, a time, an event, an arm's name and two covariates."""
    rng, n = np.random.default_rng(0), 10**6
    table = pd.DataFrame({"id": np.arange(n), "time": rng.exponential(500, n).round(2), "event": rng.integers(0, 2, n)})
    table = table.assign(
        arm=rng.choice(["Placebo", "Drug"], n), age=rng.integers(30, 90, n), bili=rng.lognormal(size=n).round(3)
    )
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "table.csv"), index=False)
        seconds = side_by_side(
            {"pandas.read_csv": partial(pd.read_csv, path), "read_table": partial(jaxcg.read_table, path)}
        )
    return {
        name: {"seconds": value, "over_pandas": value / seconds["pandas.read_csv"]} for name, value in seconds.items()
    }


def curve() -> dict:
    """A million unsorted subjects, with standard errors and intervals."""
    time, event, _ = trial(1_000_000)
    time = np.random.default_rng(0).permutation(time)

    def table(copula: jaxcg.core.Copula) -> object:
        return jaxcg.copula_graphic(time, event, copula, dropout="all").to_frame()

    calls = {family.__name__: partial(table, family(tau=0.5)) for family in (jaxcg.Clayton, jaxcg.Frank, jaxcg.Gumbel)}
    return {name: {"seconds": value} for name, value in side_by_side(calls, rounds=3).items()}


def study() -> dict:
    """A null cell: 150 + 150 subjects, 1,000 replicates, 1,000 permutations and four assumed taus."""
    design, taus = jaxcg.Design(n1=150, n2=150, copula=CLAYTON, censoring=0.5), [0.0001, 0.25, 0.5, 0.75]
    frames = (jaxcg.draw_replicate(design, 0.0, index, key=0).sort_values("time") for index in range(1000))
    data = [(frame.time.to_numpy(copy=True), frame.event.to_numpy(copy=True)) for frame in frames]
    thetas = [jaxcg.Clayton(tau=tau).theta for tau in taus]
    numba_loop(*data[0], 150, 2.0, 10)
    baseline = once(lambda: [numba_loop(*one, 150, theta, 1000)[0] for one in data for theta in thetas])
    curve = partial(jaxcg.power_curve, design, [0.0], taus, ["l1", "logrank"], key=0, progress=False)
    ours = side_by_side({"": curve}, rounds=3)[""]
    return {"numba_loop": {"seconds": baseline}, "power_curve": {"seconds": ours, "times_numba_loop": baseline / ours}}


def tree() -> dict:
    """The whole PBC tree with the paper's settings, against the baseline on the root's candidates alone."""
    X, y = paper_table()
    y = y.sort_values(["time", "event"], ascending=[True, False])
    time, event = y.time.to_numpy(float, copy=True), y.event.to_numpy(bool, copy=True)
    sizes = np.concatenate([X[name].value_counts().sort_index().cumsum().to_numpy()[:-1] for name in X])
    theta = jaxcg.Clayton(tau=PAPER_TREE["tau"]).theta
    numba_loop(time, event, 150, theta, 10)
    baseline = once(lambda: [numba_loop(time, event, int(size), theta, 5000)[0] for size in sizes])
    fits = {
        rule: partial(
            jaxcg.SurvivalTree(**PAPER_TREE | {"tie_break": rule}).fit, *paper_table(), progress=False, dropout="all"
        )
        for rule in ("first", "strongest")
    }
    code = (
        f"from jaxcg.data.pbc import paper_table; jaxcg.SurvivalTree(**{PAPER_TREE}).fit(*paper_table(), dropout='all')"
    )
    return (
        {"numba_loop, root only": {"seconds": baseline, "candidates": len(sizes)}}
        | {
            rule: {"seconds": value, "times_numba_loop": baseline / value}
            for rule, value in side_by_side(fits, 3).items()
        }
        | {"first, new process": with_peak_memory(PRELUDE + code)}
    )


def large_trees() -> dict:
    """The default and the uncorrected search on 20 continuous covariates, of which three matter. The root is warm."""
    code = """
rng = np.random.default_rng(0)
X = rng.normal(size=({n}, 20))
death, censoring = rng.exponential(np.exp(-X[:, :3].sum(axis=1) / 2)), rng.exponential(size={n})
y = np.rec.fromarrays([death <= censoring, np.minimum(death, censoring)], names="event,time")
start = time.perf_counter()
leaves = jaxcg.SurvivalTree(tau=0.375, adjust={adjust!r}).fit(X, y, dropout="all").n_leaves_
middle = time.perf_counter()
jaxcg.SurvivalTree(tau=0.375, adjust={adjust!r}, max_depth=1).fit(X, y, dropout="all")
print(json.dumps(dict(leaves=leaves, fit_seconds=middle - start, root_seconds=time.perf_counter() - middle)))
"""
    return {
        f"{name}, n = {n:,}": with_peak_memory(PRELUDE + code.format(n=n, adjust=adjust))
        for name, adjust in (("The default", "auto"), ("`adjust=None`", None))
        for n in (3000, 30_000)
    }


SECTIONS = {
    section.__name__: section
    for section in (
        test,
        dropout,
        other_tests,
        scaling,
        memory,
        processes,
        cold,
        reading,
        curve,
        study,
        simulate,
        overheads,
        planning,
        phase_three,
        large_plans,
        hazard_ratio,
        tree,
        large_trees,
        forest,
        cox,
    )
}


def main() -> None:
    # Warm calls go through a cache, as users' do. It starts empty, and new processes have none unless they bring one.
    cache = tempfile.TemporaryDirectory()
    os.environ["JAXCG_CACHE"] = cache.name
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--out", type=Path, help="also write the results here, as JSON, in place of those sections")
    arguments = parser.parse_args()
    for unknown in set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {unknown!r}; choose from {', '.join(SECTIONS)}")
    kept = arguments.sections and arguments.out and arguments.out.exists()
    results = (json.loads(arguments.out.read_text()) if kept else {}) | {"machine": machine()}
    print(results["machine"])
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        rows = SECTIONS[name]()
        results[name] = {
            row: {key: float(f"{value:.4g}") for key, value in values.items()} for row, values in rows.items()
        }
        for row, values in results[name].items():
            print(f"  {row:<24}", ", ".join(f"{key} {value:g}" for key, value in values.items()), flush=True)
        if arguments.out:
            arguments.out.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
