"""The benchmark's GPU part, with its CUDA kernel in Numba's simulator."""

import json
import os
import subprocess
import sys
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chisquare

import jaxcg

pytest.importorskip("numba")
pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
BENCHMARK = ROOT / "experiments" / "benchmark"


def python(*words, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu"} | variables
    done = subprocess.run([sys.executable, *map(str, words)], env=environment, cwd=BENCHMARK, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def test_the_cuda_kernel_draws_the_exact_null_distribution():
    time, event, taus = [1.0, 2, 4, 7, 11, 16], [True, True, False, True, True, True], [0.2, 0.6]
    thetas = [float(jaxcg.Clayton(tau=tau).theta) for tau in taus]
    code = f"""
import numpy as np
from cuda_kernel import launcher
print(launcher(np.array({time}), np.array({event}), 2, {thetas}, 2, 450)().copy_to_host().tolist())
"""
    for tau, drawn in zip(taus, json.loads(python("-c", code, NUMBA_ENABLE_CUDASIM="1")), strict=True):
        copula, dropout = jaxcg.Clayton(tau=tau), np.logical_not(event)
        groups = [np.isin(range(6), first) for first in combinations(range(6), 2)]
        values = [jaxcg.permutation_test(time, event, group, copula, 0, dropout=dropout).statistic for group in groups]
        exact, found = Counter(np.round(values, 9)), Counter(np.round(drawn, 9))
        assert set(found) == set(exact)
        assert chisquare([found[value] for value in exact], [30 * count for count in exact.values()]).pvalue > 0.001


@pytest.mark.parametrize("simulated", [True, False])
def test_the_benchmark_times_each_side_or_says_why_not(simulated, tmp_path):
    out = tmp_path / "times.json"
    settings = {"NUMBA_ENABLE_CUDASIM": "1"} if simulated else {"NUMBA_DISABLE_CUDA": "1"}
    printed = python("gpu.py", "one_test", "--sizes", "tiny", "--out", out, **settings)
    found = json.loads(out.read_text())["one_test, tiny"]
    assert "JAX sees no GPU" in printed
    assert set(found["cpu"]) == set(found["textbook_jax"]) == {"first", "warm"}
    if simulated:
        assert set(found["cuda_kernel"]) == {"first", "warm"}
    else:
        assert "numba-cuda" in found["cuda_kernel"]["not_timed"]
