"""A simulation's folder: it resumes, grows, and knows what made it."""

import functools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg.studies.engine.chunks import Piece
from tests.studies.test_simulate import ONE, generate, mean, noisy, run, shrunk

FROZEN = Path(__file__).parent / "format2"


@pytest.fixture
def ran(monkeypatch):
    """The number of a method's replicates that were computed, since it was last asked."""
    counts, call = [], Piece.__call__
    monkeypatch.setattr(
        Piece, "__call__", lambda one: counts.append(len(one.replicates) * len(one.job.tag)) or call(one)
    )
    return lambda: (sum(counts), counts.clear())[0]


def test_more_replicates_scenarios_and_methods_compute_only_what_is_new(tmp_path, ran):
    grid, methods = {"n": 5, "shift": [0]}, {"mean": mean}
    wider = grid | {"shift": [0.5, 0]}
    steps = [
        (grid, methods, 10, 10),
        (grid, methods, 10, 0),
        (grid, methods, 15, 5),
        (wider, methods, 15, 15),
        (wider | {"weight": [1.0, 0.5]}, {"A/b": shrunk, **methods}, 15, 60),
        (grid, methods, 3, 0),
    ]
    for grid, methods, count, new in steps:
        rows = run(generate, grid, methods, n_simulations=count, out=tmp_path)
        assert ran() == new
        pd.testing.assert_frame_equal(rows, run(generate, grid, methods, n_simulations=count), check_exact=True)
        ran()
    for file in tmp_path.glob("chunks/*/*"):
        assert dict(np.load(file, allow_pickle=False))


def test_a_damaged_chunk_is_run_again(tmp_path, ran):
    rows = run(generate, ONE, {"mean": mean}, out=tmp_path, workers=1)
    (first,) = tmp_path.glob("chunks/mean/*-0-*")
    first.write_bytes(first.read_bytes()[:-9])
    ran()
    assert run(generate, ONE, {"mean": mean}, out=tmp_path).equals(rows) and ran() == 4


def defined(tmp_path, text):
    """`method`, as a new process would get it from an edited file."""
    path = tmp_path / f"script{len(list(tmp_path.glob('*.py')))}.py"
    path.write_text(text)
    exec(compile(text, path, "exec"), namespace := {})
    return namespace["method"]


SCRIPT = """
SETTINGS = {"scale": 2.0}
def helper(x):
    return x.mean()
def method(data):
    return {"estimate": SETTINGS["scale"] * helper(data["x"])}
"""
COMMENTED = "# more\n" + SCRIPT.replace("(data):", '(data):\n    """What it does."""\n    # and how')
EDITS = [("2.0", "3.0"), ("x.mean()", "x.max()"), ('"] *', '"] +'), ("estimate", "pvalue")]


@pytest.mark.parametrize("wrap", [lambda method: method, jaxcg.untraced], ids=["traced", "untraced"])
def test_an_edit_is_refused_by_name_and_a_comment_is_none(wrap, tmp_path, ran):
    def resume(text):
        return run(generate, ONE, {"mean": mean, "mine": wrap(defined(tmp_path, text))}, out=tmp_path / "out")

    rows = resume(SCRIPT)
    ran()
    assert resume(COMMENTED).equals(rows) and ran() == 0
    for edit in EDITS:
        with pytest.raises(ValueError, match=r"the method 'mine' .* has changed") as refusal:
            resume(SCRIPT.replace(*edit))
    shutil.rmtree(re.search(r"delete the folder (\S+)\. ", str(refusal.value))[1])
    assert "pvalue" in resume(SCRIPT.replace(*edit)) and ran() == 20


def test_an_edited_generator_is_seen_though_no_scenario_is_the_same(tmp_path):
    def edited(key, n, shift):
        return {"x": shift + 2 * jax.random.normal(key, (n,))}

    run(generate, {"n": 5, "shift": 0}, {"mean": mean}, out=tmp_path)
    with pytest.raises(ValueError, match=r"generate .* has changed"):
        run(edited, {"n": 9, "shift": 0.5}, {"mean": mean}, out=tmp_path)
    with pytest.raises(ValueError, match="another key"):
        run(generate, ONE, {"mean": mean}, out=tmp_path, key=2)
    with pytest.raises(ValueError, match=r"holds a study of jaxcg.simulate"):
        jaxcg.run_study(Path(__file__).parents[2] / "configs" / "quick.toml", tmp_path)


def test_another_jax_is_told_apart_from_an_edit(tmp_path, ran):
    def resume(text):
        return run(generate, ONE, {"mine": defined(tmp_path, text)}, out=tmp_path / "out")

    rows = resume(SCRIPT)
    record = json.loads((path := tmp_path / "out" / "study.json").read_text())
    record["methods"]["mine"]["made_with"] |= {"JAX": "0.0.1", "Python": "3.1"}
    record["methods"]["mine"] |= {"code": "of another Python"}
    record["methods"]["mine"]["programs"][0]["mark"] = "of another JAX"
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match=r"has changed.*also made with JAX 0.0.1.*source differs too"):
        resume(SCRIPT.replace("2.0", "3.0"))
    ran()
    with pytest.warns(
        UserWarning, match=r"made with JAX 0.0.1, where this is .* source and captured values are unchanged"
    ):
        assert resume(COMMENTED).equals(rows) and ran() == 0


frozen_study = functools.partial(
    run, generate, ONE, {"mean": mean, "noisy": noisy, "plain": jaxcg.untraced(mean)}, n_simulations=8
)


@pytest.mark.filterwarnings("ignore:.*was made with")
def test_a_folder_of_format_2_resumes_to_its_frozen_rows(tmp_path, ran):
    rows = frozen_study(out=shutil.copytree(FROZEN / "folder", tmp_path / "out"))
    assert ran() == 3 * 4
    pd.testing.assert_frame_equal(rows.drop(columns="error"), pd.read_csv(FROZEN / "rows.csv"), rtol=1e-9)


KILLED = """
import os, signal, sys, jaxcg
from tests.studies.test_simulate import ONE, generate, mean, run
calls = []
def dying(data):
    calls.append(1)
    if len(calls) == int(os.environ["DIE_AT"]):
        os.kill(os.getpid(), signal.SIGKILL)
    return mean(data)
methods = {"mean": mean, "dying": jaxcg.untraced(dying)}
rows = run(generate, ONE, methods, n_simulations=200, out=sys.argv[1], workers=1)
computed = len(calls)
print(computed, rows.equals(run(generate, ONE, methods, n_simulations=200)))
"""


@pytest.mark.slow
def test_it_survives_kill_9_and_a_restart_is_no_change(tmp_path):
    def start(die_at):
        environment = os.environ | {"DIE_AT": die_at, "PYTHONPATH": str(Path(__file__).parents[2])}
        return subprocess.run([sys.executable, "-c", KILLED, tmp_path], env=environment, capture_output=True, text=True)

    assert start("150").returncode == -signal.SIGKILL
    computed, same = start("0").stdout.split()
    assert 50 < int(computed) <= 50 + 32 and same == "True"
