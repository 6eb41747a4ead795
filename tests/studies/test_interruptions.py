"""Real processes, really interrupted. Each must end with the table of an undisturbed run."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import jaxcg

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux signals and limits")

ROOT = Path(__file__).parents[2]
SCENARIOS = 60
CONFIG = f"""
seed = 3
n_simulations = 200
tests = ["logrank"]

[[grid]]
n1 = 20
n2 = 30
tau = 0.5
censoring = 0.3
effects = {[step / SCENARIOS for step in range(1, SCENARIOS + 1)]}
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "study.toml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def undisturbed(config):
    jaxcg.run_study(config, config.parent / "out")
    return (config.parent / "out" / "results.csv").read_bytes()


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    # The processes share their compilations, which is most of what they would spend.
    cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("jax")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    return os.environ | cache | {"PYTHONPATH": str(ROOT)}


@contextmanager
def started(environment, *arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    # A shell's background job ignores Ctrl-C, and a child would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, inherited)
    with process:
        try:
            yield process
        finally:
            process.kill()


def count(out):
    return len(list(out.glob("chunks/*/*.npz")))


def wait_for(condition, alive):
    deadline = time.monotonic() + 300
    while not condition():
        assert alive(), "the run ended too soon"
        assert time.monotonic() < deadline, "the run hangs"
        time.sleep(0.005)


def last_run(out):
    return json.loads((out / "study.json").read_text())["runs"][-1]


@pytest.mark.slow
def test_ctrl_c_then_a_failing_disk_then_kill_9_lose_nothing(config, undisturbed, environment, tmp_path):
    import resource

    @contextmanager
    def resumed():
        before = count(tmp_path)
        with started(environment, "jaxcg", "study", config, "--out", tmp_path, "--workers", 1) as process:
            wait_for(lambda: count(tmp_path) > before, lambda: process.poll() is None)
            assert last_run(tmp_path)["chunks_found"] == before
            yield process

    with resumed() as process:
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode == 130
    assert "resumes" in message
    assert "Traceback" not in message

    with resumed() as process:
        # As on a full disk, the system now takes the start of a file and refuses the rest.
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100, 100))
        message = process.communicate()[1]
    assert process.returncode == 2
    assert "File too large" in message
    assert "resumes" in message
    assert "Traceback" not in message

    with resumed() as process:
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(ValueError, match="another run is writing"):
            jaxcg.run_study(config, tmp_path)
        process.send_signal(signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL

    kept = count(tmp_path)
    assert 3 <= kept < SCENARIOS
    assert not (tmp_path / "results.csv").exists()
    jaxcg.run_study(config, tmp_path)
    assert last_run(tmp_path)["chunks_found"] == kept
    assert (tmp_path / "results.csv").read_bytes() == undisturbed


@pytest.mark.slow
def test_all_local_devices_work_and_change_nothing(environment, tmp_path):
    config, one, two = ROOT / "tests/studies/format1/config.toml", tmp_path / "one", tmp_path / "two"
    jaxcg.run_study(config, one)
    devices = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    with started(environment | devices, "jaxcg", "study", config, "--out", two) as process:
        message = process.communicate()[1]
    assert process.returncode == 0, message
    assert sorted(device["name"] for device in last_run(two)["devices"]) == ["cpu:0", "cpu:1"]
    assert (two / "replicates.csv").read_bytes() == (one / "replicates.csv").read_bytes()


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(config, undisturbed, environment, design, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, env=environment, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        pids = list(client.run(os.getpid).values())
        assert len({*pids, os.getpid()}) == 3
        run = pool.submit(jaxcg.run_study, config, tmp_path, client=cluster.scheduler_address)
        wait_for(lambda: count(tmp_path), lambda: not run.done())
        os.kill(pids[0], signal.SIGKILL)
        assert count(tmp_path) < SCENARIOS
        run.result()
        assert (tmp_path / "results.csv").read_bytes() == undisturbed

        settings = {"tests": ["logrank"], "key": 3, "n_simulations": 100}
        assert jaxcg.power_curve(design, [0.5], client=client, **settings).equals(
            jaxcg.power_curve(design, [0.5], **settings)
        )
