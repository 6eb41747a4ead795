"""Studies as a GPU runs them, with its schedule forced on whatever device the tests have."""

import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg.core.numerics.schedule import streams
from jaxcg.studies.engine import chunks, draws
from jaxcg.studies.engine.executors import Done, Execution
from jaxcg.studies.simulation import batches, replay
from tests.studies.test_simulate import ONE, generate, mean, run


@pytest.fixture
def drawn(monkeypatch):
    """For each batch that is drawn, the replicates that are wanted and those that are computed."""
    sizes = []

    def record(draw, *arguments):
        count, capacity = arguments[-2:]
        sizes.append((count, count if streams() else capacity))
        return draw(*arguments)

    for name in ("_draw_ours", "_draw_users"):
        monkeypatch.setattr(draws, name, partial(record, getattr(draws, name)))
    return sizes


@pytest.mark.parametrize("n_simulations", [1, 1000, 4097])
def test_simulate_does_about_the_work_asked_for(n_simulations, gpu_schedule, drawn, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_SECONDS", 1e-9)  # Every chunk seems slow, as one that compiles does.
    with gpu_schedule():
        rows = run(generate, ONE, {"mean": mean}, n_simulations=n_simulations)
    wanted, computed = np.sum(drawn, axis=0)
    assert wanted == n_simulations
    assert computed <= 1.25 * n_simulations
    pd.testing.assert_frame_equal(rows, run(generate, ONE, {"mean": mean}, n_simulations=n_simulations), rtol=1e-12)


def test_the_last_chunks_are_small_so_that_the_threads_finish_together():
    job = chunks.Job(len, range(20_000), 4, None, "like")
    sizes = [done.result for done in chunks.run_jobs([job], Execution(workers=2))]
    assert sum(sizes) == 20_000
    assert max(sizes[-2:]) <= 32 < max(sizes)


def test_a_cluster_gets_whole_batches_once_it_has_shown_a_gpu(monkeypatch):
    def execute(pieces, execution):
        return (Done(piece, None, 100.0, {"name": "gpu:0"}) for piece in pieces)

    monkeypatch.setattr(chunks, "execute", execute)
    job = chunks.Job(len, range(1000), 4, None, "like", gpu_batch=512)
    assert [len(done.replicates) for done in chunks.run_jobs([job], Execution())] == [4, 512, 484]


@pytest.mark.slow
@pytest.mark.parametrize("n_simulations", [100, 1000])
def test_a_power_curve_does_about_the_work_asked_for(n_simulations, gpu_schedule, drawn):
    def power():
        design = jaxcg.Design(10, 10, jaxcg.Clayton(tau=0.5), 0.25)
        return jaxcg.power_curve(design, [0.5], tests=["logrank"], key=0, n_simulations=n_simulations)

    with gpu_schedule():
        table = power()
    assert np.sum(drawn, axis=0)[1] <= 1.3 * n_simulations
    pd.testing.assert_frame_equal(table, power())


def test_plain_callbacks_and_untraced_methods_give_the_cpus_rows(gpu_schedule, drawn):
    def called(function, values, shape):
        return jax.pure_callback(function, jax.ShapeDtypeStruct(shape, values.dtype), values)

    def sorted_draw(key):
        return called(np.sort, jax.random.normal(key, (5,)), (5,))

    methods = {
        "callback": lambda data: {"estimate": called(np.median, data, ())},
        "untraced": jaxcg.untraced(lambda data: {"estimate": data[2]}),
    }
    with gpu_schedule():
        rows = run(sorted_draw, {}, methods)
    assert rows.error.isna().all()
    assert np.sum(drawn, axis=0).tolist() == [20, 20]
    pd.testing.assert_frame_equal(rows, run(sorted_draw, {}, methods), rtol=1e-12)


def bootstrapped_median(key, data):
    resamples = data["x"][jax.random.randint(key, (1999, 500), 0, 500)]
    return {"standard_error": jnp.median(resamples, axis=1).std()}


def test_a_batch_is_sized_by_what_a_method_holds(gpu_schedule, monkeypatch):
    class Stop(Exception):
        pass

    def stop(program, floats, leaves, keys, *_):
        raise Stop(len(keys))

    monkeypatch.setattr(batches, "_apply", stop)
    with gpu_schedule(), pytest.raises(Stop) as stopped:
        run(generate, {"n": 500, "shift": 0.0}, {"median": bootstrapped_median}, n_simulations=100_000)
    assert 1 < stopped.value.args[0] <= 2**28 / (1999 * 500 * 8)


def short_mean(data):
    return {"estimate": data["x"].astype("float32").mean()}


@pytest.mark.filterwarnings("ignore:.*float32")
@pytest.mark.parametrize(
    ("method", "error", "resumes"),
    [
        (short_mean, 1e-6, True),
        (jaxcg.untraced(short_mean), 1e-6, True),
        (lambda data: {"estimate": short_mean(data)["estimate"] + data["x"].std()}, 1e-6, True),
        (short_mean, 1e-3, False),
        (mean, 1e-6, False),
    ],
    ids=["float32", "untraced", "float32 inside", "a real change", "float64"],
)
def test_a_folder_resumes_on_a_device_that_rounds_float32_otherwise(method, error, resumes, gpu_schedule, tmp_path):
    run(generate, ONE, {"method": method}, out=tmp_path)
    # The stored rows now look as if another device had computed them.
    for path in tmp_path.glob("chunks/*/*.npz"):
        chunk = dict(np.load(path))
        moved = chunk["values"] * (1 + error)
        if (chunk["values"].astype("float32") == chunk["values"]).all():
            moved = moved.astype("float32").astype(float)
        np.savez(path, **chunk | {"values": moved})
    with gpu_schedule():
        if resumes:
            assert len(run(generate, ONE, {"method": method}, out=tmp_path, n_simulations=30)) == 30
            assert json.loads((tmp_path / "study.json").read_text())["runs"][-1]["replicates_found"] == 20
        else:
            with pytest.raises(ValueError, match="has changed"):
                run(generate, ONE, {"method": method}, out=tmp_path, n_simulations=30)


def test_counts_are_not_taken_for_float32():
    assert replay._differ(np.array([[100_000.0]]), np.array([[100_001.0]]), has_float32=False).all()
