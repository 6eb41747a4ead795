"""Timers for the benchmark, and what its parts share."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from statistics import median

import jax
import numpy as np

from jaxcg.runtime.cores import core_count

PAPER_TREE = {
    "tau": 0.375,
    "p_threshold": 0.001,
    "n_permutations": 5000,
    "min_samples_leaf": 1,
    "max_cutoffs": None,
    "tie_break": "first",
    "adjust": None,
}

# On Linux, getrusage would report the parent's peak if that is higher.
_PEAK = """
import re, resource, sys
if sys.platform == "linux":
    print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def machine() -> dict:
    device = jax.devices()[0]
    versions = {name: version(name) for name in ("jax", "numba", "numpy")}
    where = {"device": f"{device.platform}: {device.device_kind}", "cores": core_count()}
    return where | {"python": platform.python_version(), **versions, "load_at_start": round(os.getloadavg()[0], 1)}


def once(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def side_by_side(calls: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Median warm seconds. The calls take turns, so that a drifting machine treats them alike."""
    for call in calls.values():
        once(call)
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            burst = [once(call)]
            while sum(burst) < 0.3:
                burst.append(once(call))
            seconds[name].append(median(burst))
    return {name: median(values) for name, values in seconds.items()}


def fresh_process(*arguments: str, **variables: str) -> tuple[float, str]:
    """The wall seconds and output of a new Python process. It has no cache, unless `variables` name one."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    environment |= {"JAXCG_CACHE": "off"} | variables
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True, text=True)
    return time.perf_counter() - start, done.stdout


def with_peak_memory(code: str) -> dict[str, object]:
    """Run `code` in a new process: its seconds, its peak resident megabytes and the JSON object it prints, if any."""
    seconds, output = fresh_process("-c", code + _PEAK)
    *printed, peak = output.splitlines()
    return {"seconds": seconds, "peak_mb": float(peak)} | (json.loads(printed[0]) if printed else {})


def trial(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorted distinct times, exactly half of them censored, in two equal groups."""
    rng = np.random.default_rng(0)
    return np.sort(rng.exponential(size=n)), rng.permutation(n) < n / 2, rng.permutation(n) < n / 2
