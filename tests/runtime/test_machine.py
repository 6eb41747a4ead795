"""Sharing a machine: its cores, its devices, and forked processes."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxcg.runtime import cores, threads

ROOT = Path(__file__).parents[2]
SETTINGS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS")


def python(code, **environment):
    variables = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize(
    ("settings", "quota", "expected"),
    [
        ({}, None, 64),
        ({"SLURM_CPUS_ON_NODE": "16"}, 5, 5),
        ({"SLURM_CPUS_ON_NODE": "16"}, None, 16),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_CPUS_PER_TASK": "4"}, None, 4),
        ({"SLURM_CPUS_PER_TASK": "128"}, None, 64),
        ({"SLURM_CPUS_PER_TASK": "many", "SLURM_CPUS_ON_NODE": "0"}, None, 64),
        ({"LOKY_MAX_CPU_COUNT": "3"}, None, 3),
        ({"OMP_NUM_THREADS": "1"}, None, 64),
    ],
)
def test_the_tightest_limit_counts(settings, quota, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_cgroup_cores", lambda: quota)
    for name in SETTINGS:
        monkeypatch.setenv(name, settings.get(name, ""))
    assert threads.core_count() == expected


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000", "cpu.max": "800000 100000"}, 3),
        ("0::/a", {"a/cpu.max": "", "b/cpu.max": "100000 100000"}, None),
        # A container sees its own group at the top, under the host's name.
        ("1:cpu,cpuacct:/docker/x", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        (None, {}, None),
    ],
)
def test_cgroup_quotas(groups, files, expected, tmp_path):
    for name, text in (
        {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    ).items():
        if text is not None:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
    assert cores._cgroup_cores(tmp_path) == expected


def test_a_joblib_worker_keeps_to_its_share():
    code = """
import joblib, os
def count():
    from jaxcg.runtime import cores
    os.sched_getaffinity, cores._cgroup_cores = lambda _: range(64), lambda: None
    return cores.core_count()
with joblib.parallel_config("loky", inner_max_num_threads=3):
    print(joblib.Parallel(2)([joblib.delayed(count)()]))
"""
    assert python(code, SLURM_CPUS_PER_TASK="64", LOKY_MAX_CPU_COUNT="64") == ["[3]"]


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
    return copula_graphic([1, 2, 3, 4], [1, 0, 1, 1], design.copula)(3)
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
