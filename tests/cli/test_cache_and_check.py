import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from typer.testing import CliRunner

import jaxcg
from jaxcg.cli.commands import check as _check
from jaxcg.cli.main import app
from jaxcg.runtime import cache, devices, fingerprint, kernels


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCG_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "folder", None)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    cache.open_folder()
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()  # or JAX keeps to the folder that it has opened
    yield tmp_path / "cache"
    jax.config.update("jax_compilation_cache_dir", before)
    reset_cache()


def traces(*values):
    """How often a new process would trace a kernel for these arguments."""
    count = []
    kernel = kernels.tuned_jit(lambda x, power: count.append(1) or x**power, static_argnames="power")
    assert [kernel(x, power) for x, power in values] == [x**power for x, power in values]
    return len(count)


def test_a_kernel_is_kept_by_its_static_arguments_and_types(folder):
    assert [traces((2, 3), (3, 3)), traces((4, 3)), traces((2, 2), (2.0, 3))] == [1, 0, 2]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:99] + b"!" + data[100:]]
)
def test_a_damaged_kernel_is_compiled_and_stored_again(folder, damage):
    traces((2, 3))
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [traces((2, 3)), traces((2, 3))] == [1, 0]


def test_a_kernel_that_loads_but_does_not_run_is_compiled_again(folder, monkeypatch):
    traces((2, 3))
    monkeypatch.setattr("jax.experimental.serialize_executable.deserialize_and_load", lambda *_, **__: lambda x: x / 0)
    assert traces((2, 3), (3, 3)) == 1


@pytest.mark.slow
def test_jaxs_own_cache_takes_the_place_of_ours(tmp_path):
    variables = {"JAXCG_CACHE": str(tmp_path / "ours"), "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs")}
    (tmp_path / "trial.csv").write_text("time,event\n1,1\n2,0\n3,1\n")
    command = [sys.executable, "-m", "jaxcg", "curve", tmp_path / "trial.csv", "--time", "time", "--event", "event"]
    subprocess.run([*command, "--tau", "0.5"], env=os.environ | variables, check=True, capture_output=True)
    assert list((tmp_path / "ours").iterdir()) == []


def test_another_cpu_or_version_has_kernels_of_its_own(folder, monkeypatch):
    traces((2, 3))
    monkeypatch.setattr(jax, "__version__", "99")
    assert traces((2, 3)) == 1
    monkeypatch.setattr(cache, "_machine", lambda: "another")
    assert traces((2, 3)) == 1


def test_jaxs_settings_are_part_of_a_kernels_name(folder):
    traces((2, 3))
    with jax.default_matmul_precision("highest"):
        assert traces((2, 3)) == 1


def test_nothing_is_stored_once_the_source_has_changed_under_the_process(folder, monkeypatch):
    edited = fingerprint.IMPORTED._replace(written=[0])
    monkeypatch.setattr(fingerprint, "read_source", lambda: edited)
    assert traces((2, 3)) == 1 and list(folder.iterdir()) == []


def test_a_kernel_that_another_user_could_have_written_is_not_loaded(folder, monkeypatch):
    traces((2, 3))
    next(folder.iterdir()).chmod(0o666)
    assert [traces((2, 3)), traces((2, 3))] == [1, 0]
    user = os.getuid()
    monkeypatch.setattr(os, "getuid", lambda: user + 1)
    assert traces((2, 3)) == 1


def test_where_owners_are_unknown_only_the_users_folder_serves(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: tmp_path / "home")
    monkeypatch.delattr(os, "getuid")
    cache.open_folder()
    assert cache.folder == tmp_path / "home"


def test_the_folder_is_bounded_and_keeps_other_files(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 300)
    (folder / "notes.txt").write_text("mine" * 100)
    for age, name in enumerate("abc"):
        cache.write(name, bytes(100))
        os.utime(cache._path(name), (age, age))
    assert [cache.read(name) is not None for name in "abc"] == [False, True, True] and (folder / "notes.txt").exists()


def test_a_folder_that_cannot_be_written_or_trusted_costs_only_time(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(cache, "write_atomic", refuse)
    assert [traces((2, 3)), traces((2, 3))] == [1, 1]
    folder.chmod(0o777)
    for named in (folder, Path(__file__) / "inside-a-file", "off"):
        monkeypatch.setenv("JAXCG_CACHE", str(named))
        cache.open_folder()
        assert cache.folder is None


@pytest.mark.slow
def test_the_command_prints_the_same_from_its_cache(folder):
    pbc = Path(jaxcg.__file__).parent / "data" / "pbc.csv"
    flags = ["curve", pbc, "--time", "time", "--event", "status", "--event-value", "2", "--tau", "0.5"]
    runs = []
    for first in (["--no-cache"], [], []):
        done = subprocess.run(
            [sys.executable, "-m", "jaxcg", *first, *flags], capture_output=True, text=True, check=True
        )
        runs.append((done.stdout, done.stderr, {path.stat().st_ino for path in folder.iterdir()}))
    assert runs[0][:2] == runs[1][:2] and runs[1] == runs[2] and not runs[0][2] and runs[1][2]


@pytest.mark.slow
def test_check_compares_the_schedules(monkeypatch):
    result = CliRunner().invoke(app, ["check", "--json"])
    found = json.loads(result.stdout)
    assert result.exit_code == 0 and found["agree"] and len(found["tasks"]) >= 2
    monkeypatch.setattr(_check, "_tasks", lambda scale: {"broken": lambda schedule: [len(schedule)]})
    result = CliRunner().invoke(app, ["check"])
    assert result.exit_code == 1 and "DIFFER" in result.stdout


@pytest.mark.slow
def test_the_tasks_that_only_a_gpu_gets_run_too():
    assert [len(task("auto")) for task in _check._tasks(1).values()] == [2000, 2000, 3, 3]


def test_a_device_without_float64_is_named(monkeypatch, x64):
    class Device:
        platform, device_kind = "METAL", "Apple M2"

    def refuse(*_):
        raise jax.errors.JaxRuntimeError("failed to legalize operation")

    for put in (refuse, lambda *_: jax.numpy.float32(1e38)):
        monkeypatch.setattr(jax, "device_put", put)
        with pytest.raises(ValueError, match=r"float64.*Apple M2.*JAX_PLATFORMS=cpu"):
            devices.check_float64(Device())
    monkeypatch.setattr(jax, "device_put", lambda value, device: jax.numpy.asarray(value))
    assert devices.check_float64(Device()) is None
