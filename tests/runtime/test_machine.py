"""Sharing a machine: its cores, its devices, and forked processes."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxcg.runtime import cores, threads

ROOT = Path(__file__).parents[2]


def python(code, **environment):
    variables = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no affinities")
def test_the_affinity_that_slurm_sets_is_obeyed():
    code = """
import os
from jaxcg.runtime.cores import core_count
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(core_count())
"""
    assert python(code) == ["1"]


def test_a_limit_for_blas_alone_is_none_of_ours(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cores.core_count.__wrapped__() == 64


def test_a_joblib_worker_keeps_to_its_share():
    code = """
import joblib
def count():
    from jaxcg.runtime import cores
    joblib.cpu_count = lambda: 64
    return cores.core_count()
with joblib.parallel_config("loky", inner_max_num_threads=3):
    print(joblib.Parallel(2)([joblib.delayed(count)()]))
"""
    assert python(code) == ["[3]"]


def test_threads_follow_the_default_devices_platform(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # A machine with a GPU, which JAX prefers.
    with jax.default_device("gpu"):
        assert (threads.useful_workers(8, 4), threads.host_workers(8, 4)) == (1, 4)
    for device in (jax.local_devices(backend="cpu")[0], "cpu", None):
        with jax.default_device(device):
            assert threads.useful_workers(8, 4) == 4


def test_studies_run_on_the_default_device():
    code = """
import jax
from jaxcg.studies.engine.executors import Execution, execute
for device in (jax.devices()[1], "cpu", None):
    with jax.default_device(device):
        finished = execute([lambda: jax.numpy.ones(1)] * 4, Execution(workers=2))
        print(sorted({(done.device["name"], done.result.device.id) for done in finished}))
"""
    both = "[('cpu:0', 0), ('cpu:1', 1)]"
    assert python(code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2") == ["[('cpu:1', 1)]", both, both]


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.slow
def test_a_fork_works_before_jax_starts_and_names_spawn_after():
    code = """
import multiprocessing, jaxcg
from jaxcg import copula_graphic, power_curve
design = jaxcg.Design(5, 5, jaxcg.Clayton(tau=0.5), 0.2)
def test():
    return copula_graphic([1, 2, 3, 4], [1, 0, 1, 1], design.copula, dropout="all")(3)
def power():
    return power_curve(design, [0], [0], key=0)
def forked(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(function).get(60)
        except RuntimeError as error:
            return error
print(forked(test), test(), forked(test), forked(power), test(), sep="\\n")
"""
    early, parent, *late, afterwards = python(code)
    assert early == parent == afterwards
    assert ['get_context("spawn")' in message for message in late] == [True, True]
