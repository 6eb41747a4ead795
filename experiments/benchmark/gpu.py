"""A GPU's speed, beside the CPU's cores, `textbook_jax` on the same GPU, and a plain CUDA kernel.

Usage: python experiments/benchmark/gpu.py [CASE ...] [--out FILE]. It needs no network. Run it on an idle machine.
"""

import argparse
import json
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import NamedTuple

import jax
import numpy as np
from baselines import textbook_jax
from forest import SETTINGS, cohort
from measure import PAPER_TREE, machine, once, trial
from studies import CLAYTON, TRIAL, simulated

import jaxcg
from jaxcg.data.pbc import paper_table

SIZES = "small", "large", "tiny"  # The last only shows that the benchmark runs.
TAUS = [0.0001, 0.25, 0.5, 0.75]  # The baselines divide by theta, so none is 0.
# `textbook_jax` holds subjects times permutations many times over. So it runs in calls of at most so many such cells,
# and of a large task only so many calls are timed.
TEXTBOOK_CELLS = 2**26
TEXTBOOK_CALLS = 8


class L1Work(NamedTuple):
    """The L1 tests within a case. The baselines run them all on one sorted data set, and draw none."""

    n: int
    taus: Sequence[float]
    n_tests: int
    n_permutations: int


class Case(NamedTuple):
    """A call of jaxcg's, with its size in words."""

    size: str
    call: Callable[[], object]
    l1_work: L1Work | None = None


def one_test(size: int) -> Case:
    n, n_permutations = [(300, 20_000), (3000, 1_000_000), (20, 32)][size]
    time, event, group = trial(n)
    given = {"key": 0, "n_permutations": n_permutations, "dropout": "all", "progress": False}
    call = partial(jaxcg.permutation_test, time, event, group, CLAYTON, assume_equal_censoring=True, **given)
    return Case(f"n = {n:,}, {n_permutations:,} permutations", call, L1Work(n, [CLAYTON.tau], 1, n_permutations))


def power_l1(size: int) -> Case:
    n, replicates, n_permutations = [(300, 1000, 1000), (300, 20_000, 1000), (20, 2, 19)][size]
    design = jaxcg.Design(n // 2, n // 2, CLAYTON, 0.5)
    given = {"key": 0, "n_simulations": replicates, "n_permutations": n_permutations, "progress": False}
    call = partial(jaxcg.power_curve, design, [0.0], TAUS, ["l1"], **given)
    return Case(f"n = {n}, {replicates:,} replicates", call, L1Work(n, TAUS, len(TAUS) * replicates, n_permutations))


def power_hazard_ratio(size: int) -> Case:
    replicates = [1000, 100_000, 2][size]
    given = {"key": 0, "n_simulations": replicates, "progress": False}
    call = partial(jaxcg.power_curve, TRIAL, [-0.45], TAUS, ["hazard_ratio"], **given)
    return Case(f"n = 300, {replicates:,} replicates", call)


def simulate(size: int) -> Case:
    replicates = [1000, 400_000, 2][size]
    return Case(f"n = 300, {replicates:,} replicates", partial(simulated, replicates))


def tree(size: int) -> Case:
    if SIZES[size] == "small":
        words, (X, y), model = "the paper's PBC tree", paper_table(), jaxcg.SurvivalTree(**PAPER_TREE)
    else:
        n = 30_000 if SIZES[size] == "large" else 40
        words, (X, y), model = f"a root of {n:,}", cohort(n), jaxcg.SurvivalTree(tau=0.375, max_depth=1, adjust=None)
    return Case(words, partial(model.fit, X, y, dropout=~y["event"], progress=False))


def forest(size: int) -> Case:
    n, n_trees = [(5000, 100), (50_000, 200), (60, 2)][size]
    X, y = cohort(n)
    model = jaxcg.SurvivalForest(**SETTINGS | {"n_estimators": n_trees}, tau=0.5)
    return Case(f"n = {n:,}, {n_trees} trees", partial(model.fit, X, y, dropout=~y["event"], progress=False))


CASES = {case.__name__: case for case in (one_test, power_l1, power_hazard_ratio, simulate, forest, tree)}


def timed(call: Callable[[], object], scale: float = 1) -> dict[str, float]:
    """The first call's seconds, and the median of 1 to 9 warm calls, as many as fit into two seconds."""
    first, warm = once(call), [once(call)]
    while sum(warm) < 2 and len(warm) < 9:
        warm.append(once(call))
    return {"first": first + (scale - 1) * median(warm), "warm": scale * median(warm)}


def on_device(device: jax.Device | None, call: Callable[[], object]) -> dict[str, float]:
    with jax.default_device(device):
        return timed(call)


def textbook(work: L1Work) -> dict[str, float]:
    """The tests under `vmap`, as many at once as fit. The time of a part of the calls is scaled up to all."""
    time, event, group = trial(work.n)
    n_permutations = min(work.n_permutations, TEXTBOOK_CELLS // work.n)
    n_tests = min(work.n_tests, TEXTBOOK_CELLS // (work.n * n_permutations))
    calls = work.n_tests * work.n_permutations / (n_tests * n_permutations)
    n_calls = min(int(calls), TEXTBOOK_CALLS)
    with jax.enable_x64(True):
        data = jax.device_put((time, event * 1.0, group * 1.0))
        thetas = jax.device_put(np.resize([jaxcg.Clayton(tau=tau).theta for tau in work.taus], n_tests))
        keys = jax.random.split(jax.random.key(0), n_tests)
        tests = jax.jit(
            jax.vmap(lambda key, theta, data: textbook_jax(key, *data, theta, n_permutations), (0, 0, None))
        )
        return timed(lambda: [tests(keys, thetas, data) for _ in range(n_calls)], calls / n_calls)


def cuda(work: L1Work) -> dict[str, float]:
    try:
        from numba.cuda import is_available
    except ImportError as error:
        raise RuntimeError(f"Numba has no CUDA support here ({error}); install numba-cuda") from None
    if not is_available():
        raise RuntimeError("Numba finds no CUDA device here; it needs a driver, and the package numba-cuda")
    from cuda_kernel import launcher

    time, event, _ = trial(work.n)
    thetas = [jaxcg.Clayton(tau=tau).theta for tau in work.taus]
    return timed(launcher(time, event, work.n // 2, thetas, work.n_tests, work.n_permutations))


def sides(case: Case) -> Iterator[tuple[str, Callable[[], dict[str, float]]]]:
    """Each way to do a case's work, with a function that times it."""
    device, cpu = jax.local_devices()[0], jax.local_devices(backend="cpu")[0]
    if device != cpu:
        yield "gpu", partial(on_device, device, case.call)
    yield "cpu", partial(on_device, cpu, case.call)
    if device != cpu:
        yield "default", partial(on_device, None, case.call)  # It comes third, so its first call compiles nothing.
    if case.l1_work:
        yield "textbook_jax", partial(textbook, case.l1_work)
        yield "cuda_kernel", partial(cuda, case.l1_work)


def measure(case: Case) -> dict[str, object]:
    """Time each side, and print it beside the GPU's warm time. A side that fails is reported, and the others go on."""
    jax.clear_caches()
    found: dict[str, dict] = {}
    for side, run in sides(case):
        try:
            found[side] = run()
        except Exception as error:
            found[side] = {"not_timed": f"{type(error).__name__}: {error}"[:500]}
            print(f"  {side:<14} not timed: {found[side]['not_timed']}", flush=True)
            continue
        if "warm" in found.get("gpu", {}):
            found[side]["over_gpu"] = found[side]["warm"] / found["gpu"]["warm"]
        found[side] = {name: float(f"{value:.4g}") for name, value in found[side].items()}
        print(f"  {side:<14}", ", ".join(f"{name} {value:g}" for name, value in found[side].items()), flush=True)
    return {"size": case.size} | found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES[:2])
    parser.add_argument("--minutes", type=float, default=7, help="begin no case after so long (default: 7)")
    parser.add_argument(
        "--out", type=Path, help="write the results here after each case, beside the file's other cases"
    )
    arguments = parser.parse_args()
    for unknown in set(arguments.cases) - set(CASES):
        parser.error(f"no case {unknown!r}; choose from {', '.join(CASES)}")
    deadline = time.monotonic() + 60 * arguments.minutes
    os.environ["JAXCG_CACHE"] = "off"  # A first call then compiles.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Numba needs some of the GPU's memory too.
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore")

    results = {"machine": machine()}
    print(results["machine"])
    if arguments.out and arguments.out.exists():
        earlier = json.loads(arguments.out.read_text())
        if earlier["machine"]["device"] != results["machine"]["device"]:
            parser.error(f"{arguments.out} holds the times of {earlier['machine']['device']}; choose another file")
        results = earlier | results
    if jax.default_backend() == "cpu":
        print("JAX sees no GPU, so only the CPU is timed, and textbook_jax runs there.")
    for name, size in product(arguments.cases or CASES, arguments.sizes):
        if time.monotonic() > deadline:
            print(f"The time ran out before: {name} --sizes {size}")
            continue
        case = CASES[name](SIZES.index(size))
        print(f"\n{name}, {size}: {case.size}, in seconds", flush=True)
        results[f"{name}, {size}"] = measure(case)
        if arguments.out:
            arguments.out.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
