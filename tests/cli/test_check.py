"""The command that compares the schedules, and the check of a device."""

import json

import jax
import pytest
from typer.testing import CliRunner

from jaxcg.cli.commands import check as _check
from jaxcg.cli.main import app
from jaxcg.runtime import devices


@pytest.mark.slow
def test_check_compares_the_schedules(monkeypatch):
    result = CliRunner().invoke(app, ["check", "--json"])
    found = json.loads(result.stdout)
    assert result.exit_code == 0
    assert found["agree"]
    assert len(found["tasks"]) >= 2
    monkeypatch.setattr(_check, "_tasks", lambda scale: {"broken": lambda schedule: [len(schedule)]})
    result = CliRunner().invoke(app, ["check"])
    assert result.exit_code == 1
    assert "DIFFER" in result.stdout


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
