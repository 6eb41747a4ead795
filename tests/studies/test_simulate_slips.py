"""The ordinary slips in a user's study are refused, and one bad replicate costs only its own row."""

import functools
import gc
import signal
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcg
from jaxcg import core
from jaxcg.inference.comparisons.choice import make_tests
from jaxcg.studies.simulation.functions import stream_of
from tests.studies.test_simulate import ONE, generate, mean, run, shrunk

pytestmark = pytest.mark.filterwarnings("error")


def test_a_default_that_the_grid_overrides_is_refused():
    def shifted(data, shift=0.0):
        return {"estimate": shift + 0 * data["x"][0]}

    for method in (shifted, jaxcg.untraced(shifted)):
        with pytest.raises(ValueError, match=r"get the grid's shift.*functools.partial\(function, shift=0.0\)"):
            run(generate, ONE, {"m": method})
    held = functools.partial(shifted, shift=0.0)
    assert (run(generate, ONE, {"m": held, "jitted": jax.jit(held)}).estimate == 0).all()


def test_an_earlier_releases_folder_with_a_slip_shows_its_rows_and_gains_none(tmp_path, monkeypatch):
    resume = functools.partial(run, generate, ONE, {"m": lambda data, shift=0.0: {"estimate": shift}}, out=tmp_path)
    with monkeypatch.context() as earlier:
        earlier.setattr("jaxcg.studies.engine.folder.FORMAT", 3)
        earlier.setattr("jaxcg.studies.simulation.slips._overridden_defaults", lambda *_: [])
        rows = resume(n_simulations=4)
    with pytest.warns(UserWarning, match="from 4 of the 8 .*now refused.*the grid's shift"):
        assert resume(n_simulations=8).equals(rows)


def test_a_default_is_no_slip_if_only_that_function_takes_the_parameter():
    methods = {"m": lambda data, weight=1.0: shrunk(data, weight)}
    rows = run(lambda key, n=9, shift=0.0: generate(key, n, shift), ONE | {"weight": 0.0}, methods)
    assert (rows.estimate == 0).all()


@pytest.mark.parametrize("wrap", [lambda method: method, jax.jit, jaxcg.untraced], ids=["traced", "jit", "untraced"])
def test_methods_that_all_see_a_loops_last_value_are_refused(wrap):
    late = {f"w{weight}": wrap(lambda data: shrunk(data, weight)) for weight in (1.0, 0.5)}  # noqa: B023
    with pytest.raises(ValueError, match=r"'w1.0', 'w0.5' compute the same thing.*loop"):
        run(generate, ONE, late)
    run(generate, ONE, {f"w{w}": wrap(lambda data, w=w: shrunk(data, w)) for w in (1.0, 0.5)})
    run(generate, ONE, {name: wrap(functools.partial(shrunk, weight=1.0)) for name in ("mine", "baseline")})


def test_statistics_that_all_see_a_loops_last_value_are_refused():
    late = [jaxcg.Statistic(f"L{p}", lambda step: {"sum": step.width**p}) for p in (1, 2)]  # noqa: B023
    with pytest.raises(ValueError, match=r"'L1', 'L2' compute the same thing"):
        make_tests("tests", late)


COPULA = core.Clayton(tau=0.5)


def two_draws(key, second_key):
    return jax.random.exponential(key, (3,)), jax.random.exponential(second_key, (3,))


def trial(key, **design):
    return core.sample_trial(key, 0.0, COPULA, n1=3, n=6, median=12, **design)


@pytest.mark.parametrize(
    "draw",
    [
        lambda key: two_draws(key, key),
        lambda key: two_draws(key, jax.random.split(key)[0]),
        lambda key: [core.sample_copula(key, COPULA, 3) for _ in range(2)],
    ],
    ids=["twice", "after its split", "two samplers"],
)
def test_a_key_that_is_used_twice_is_refused(draw):
    with pytest.raises(ValueError, match=r"generate .*uses one random key twice.*jax.random.split.*jax.random.clone"):
        stream_of(draw, {}, 0)


def test_so_it_is_in_a_method_and_in_a_power_curves_generator():
    with pytest.raises(ValueError, match=r"'m' .*key twice"):
        run(generate, ONE, {"m": lambda key: {"estimate": sum(two_draws(key, key))[0]}})
    with pytest.raises(ValueError, match=r"design.*key twice"):
        jaxcg.draw_replicate(lambda key, _: (sum(two_draws(key, key)), jnp.ones(3), jnp.arange(3) % 2), 0, 0, key=0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda key: two_draws(*jax.random.split(key)),
        lambda key: two_draws(key, jax.random.clone(key)),
        lambda key: two_draws(jax.random.fold_in(key, 1), jax.random.fold_in(key, 2)),
        lambda key: [trial(key, events=events) for events in (2, 4)],
    ],
    ids=["split", "clone", "fold_in", "interim looks"],
)
def test_keys_that_are_used_rightly_pass(draw):
    assert stream_of(draw, {}, 0).draw


def test_tests_may_share_their_labelings():
    data = np.arange(4.0), np.ones(4), np.arange(4) % 2
    assert stream_of(lambda key: [core.permutation_test(key, *data, COPULA, 9) for _ in range(2)], {}, 0).draw


@pytest.mark.parametrize(
    ("make", "bad", "words"),
    [
        (lambda value: core.Clayton(tau=value), 1.0, r"tau must be in \(-1, 1\) for the Clayton copula, got 1.0"),
        (lambda value: core.Clayton(tau=value), 2.0, "got 2.0"),
        (lambda value: core.Gumbel(tau=value), -0.5, r"in \[0, 1\) for the Gumbel"),
        (lambda value: core.Frank(tau=jnp.abs(value) + 0.25), -0.75, "Frank copula, got 1.0"),
        (lambda value: core.Joe(theta=value + 1), -0.5, "theta must be"),
        (lambda value: core.Clayton(cross_ratio=value), 0.0, "cross_ratio must be"),
        (jax.jit(lambda value: core.Clayton(tau=2 * value)), 0.75, "got 1.5"),
        (lambda value: jax.vmap(lambda tau: core.Clayton(tau=tau))(jnp.array([0, value])), 1.5, "got 1.5"),
    ],
)
def test_a_parameter_out_of_range_is_refused_before_the_work(make, bad, words):
    grid = ONE | {"value": [0.25, bad]}
    with pytest.raises(ValueError, match=rf"'m' .*no valid copula for value = {bad}: .*{words}"):
        run(generate, grid, {"m": lambda value: {"estimate": make(value).theta}})
    with pytest.raises(ValueError, match=rf"generate .*no valid copula.*{words}"):
        run(lambda key, value: jax.random.uniform(key) * make(value).theta, {"value": [0.25, bad]}, {"m": dict_of})
    with pytest.raises(ValueError, match=rf"no valid copula at effect {bad:g}.*{words}"):
        jaxcg.power_curve(functools.partial(arms, make), [0.25, bad], tests=["logrank"], key=0)


def dict_of(data):
    return {"estimate": data}


def arms(make, key, effect):
    return jax.random.uniform(key, (4,)) * make(effect).theta.sum(), jnp.ones(4), jnp.arange(4) % 2


def test_a_parameter_that_the_data_put_out_of_range_fails_those_rows():
    methods = {"m": lambda data: {"estimate": core.Clayton(tau=data["x"][0]).theta, "tau": data["x"][0]}}
    with pytest.warns(UserWarning, match="failed in"):
        rows = run(generate, ONE, methods)
    assert rows.error.notna().tolist() == (rows.tau.abs() >= 1).tolist()


def test_a_captured_float32_array_raises_no_alarm():
    pilot = jnp.array([0.1, 0.2, 0.3], jnp.float32)
    rows = run(lambda key: jax.random.choice(key, pilot), {}, {"m": lambda data: {"estimate": data}})
    np.testing.assert_allclose(np.unique(rows.estimate), [0.1, 0.2, 0.3], rtol=1e-7)


@pytest.mark.parametrize(
    "labels",
    [lambda x: x, lambda x: x[:1], lambda x: ["a", "b", f"S({x[0]})"]],
    ids=["all", "one", "beside fixed ones"],
)
def test_estimands_whose_labels_come_from_the_data_are_refused_early(labels):
    calls = []
    method = jaxcg.untraced(lambda data: calls.append(1) or {label: {"estimate": 1} for label in labels(data["x"])})
    with pytest.raises(ValueError, match=r"'m' .*labels its estimands differently in each replicate"):
        run(generate, ONE | {"n": 60}, {"m": method}, n_simulations=100_000, workers=1)
    assert len(calls) < 200


def test_a_method_may_select_among_fixed_estimands():
    method = jaxcg.untraced(lambda data: {f"x{i}": {"estimate": 1} for i in np.argsort(data["x"])[:5]})
    assert run(generate, ONE | {"n": 60}, {"m": method}, n_simulations=200).estimate.count() == 5 * 200


def test_a_truth_by_estimand_says_why_a_method_with_one_has_no_bias():
    rows = run(generate, ONE, {"one": mean, "two": lambda data: {"estimate": data["x"][:2]}})
    for truth in ([0.5, 0.5], {0: 0.5, 1: 0.5}):
        with pytest.warns(UserWarning, match="bias, rmse and coverage of 'one' are NaN.*key None"):
            assert jaxcg.performance(rows, truth).bias.isna().tolist() == [True, False, False]
    table = jaxcg.performance(rows, {None: 0.5, 0: 0.5, 1: 0.5})
    assert table.bias[0] == pytest.approx(rows.query("method == 'one'").estimate.mean() - 0.5)
    assert np.isnan(jaxcg.performance(rows, {None: None, 0: 0.5, 1: 0.5}).bias[0])


@pytest.mark.slow
def test_a_generator_that_was_first_tried_under_jit_runs_in_float64():
    weights = np.linspace(0.1, 0.2, 50)

    def draw(key):
        return (1 + 0 * jax.random.normal(key, (50,))) * weights

    tried = jax.jit(draw)
    assert tried(jax.random.key(0)).dtype == np.float32
    np.testing.assert_array_equal(jaxcg.draw_replicate(draw, {}, 0, key=0), weights)


def test_a_callback_always_gets_float64():
    def bits(x):
        return np.float64(8 * x.dtype.itemsize)

    def method(data):
        heavy = jnp.sort(jnp.outer(data["x"], jnp.arange(2000.0)).ravel())[0]
        return {"estimate": sum(jax.pure_callback(bits, heavy, heavy + i) for i in range(4)) / 4}

    assert (run(generate, ONE, {"m": method}, n_simulations=60, batch_size=4).estimate == 64).all()
    assert not jax.config.jax_enable_x64


def test_a_dict_keeps_the_generators_order():
    def draw(key):
        return {"time": 2 + jax.random.uniform(key), "event": 1, "more": {"z": 3, "a": 4}}

    def method(data):
        time, event, more = data.values()
        return {"estimate": time, "event": event, "first": next(iter(more.values()))}

    rows = run(draw, {}, {"traced": method, "untraced": jaxcg.untraced(method)})
    assert (rows.estimate > 2).all()
    assert rows[["event", "first"]].drop_duplicates().values.tolist() == [[1, 3]]
    drawn = jaxcg.draw_replicate(draw, {}, 0, key=0)
    assert type(drawn) is dict
    assert list(drawn) == ["time", "event", "more"]


@pytest.mark.slow
def test_a_statistics_sums_keep_the_order_of_its_terms():
    def finish(**sums):
        first, second = sums.values()
        return first - second

    statistic = jaxcg.Statistic("s", lambda step: {"z": 2 + 0 * step.time, "a": 1 + 0 * step.time}, finish)
    found = jaxcg.permutation_test([1, 2, 3, 4], [1] * 4, list("abab"), jaxcg.Independence(), 0, statistic=statistic)
    assert found.statistic == 4


def test_a_nan_in_a_side_output_costs_no_estimate():
    rows = run(generate, ONE, {"m": lambda data: mean(data) | {"median": jnp.sqrt(data["x"][0])}})
    assert set(rows.error[rows["median"].isna()]) == {"NaN in median"}
    table = jaxcg.performance(rows, 0.5)
    assert table.failed[0] == 0
    assert table.bias[0] == pytest.approx(rows.estimate.mean() - 0.5)


def test_impossible_values_fail():
    results = iter(
        [
            {"estimate": np.inf},
            {"estimate": 1, "standard_error": -1},
            {"estimate": np.nan, "pvalue": 5},
            {"lower": 1, "upper": 0},
            {"lower": -np.inf, "upper": np.inf, "pvalue": 1},
        ]
    )
    with pytest.warns(UserWarning, match="failed in 4 of its 5 rows, first with invalid estimate"):
        rows = run(generate, ONE, {"m": jaxcg.untraced(lambda: next(results))}, n_simulations=5, workers=1)
    causes = ["invalid estimate", "invalid standard_error", "NaN in estimate; invalid pvalue", "invalid lower, upper"]
    assert rows.error.tolist() == [*causes, None]


class UnprintableError(Exception):
    def __str__(self):
        raise TypeError


def raising(error):
    raise error


@pytest.mark.parametrize("late", [0, 17])
@pytest.mark.parametrize(
    ("misbehave", "cause"),
    [
        (sys.exit, "SystemExit"),
        (lambda: None, "got NoneType"),
        (lambda: {"estimate": "high"}, "'estimate' is a str"),
        (lambda: {"estimate": [[1], [1, 2]]}, "ValueError"),
        (lambda: {"estimate": 10**400}, "'estimate' is a int"),
        (lambda: raising(GeneratorExit()), "GeneratorExit"),
        (lambda: raising(StopIteration()), "StopIteration"),
        (lambda: raising(UnprintableError()), "UnprintableError"),
    ],
)
def test_one_bad_replicate_fails_its_own_row(misbehave, cause, late, tmp_path):
    bad = jaxcg.draw_replicate(generate, ONE, late, key=1)["x"][0]
    method = jaxcg.untraced(lambda data: misbehave() if data["x"][0] == bad else mean(data))
    with pytest.warns(UserWarning, match="failed in 1 of its 20 rows"):
        rows = run(generate, ONE, {"m": method}, out=tmp_path)
    assert cause in rows.error[late]
    assert rows.estimate.drop(late).notna().all()


def test_a_method_that_never_returns_the_right_thing_is_refused_early():
    calls = []
    with pytest.raises(ValueError, match=r"'m' .*must return a dict.*got float"):
        run(generate, ONE, {"m": jaxcg.untraced(lambda: calls.append(1) or 1.0)}, n_simulations=10**5, workers=1)
    assert len(calls) < 10**5 / 4
    with pytest.raises(ValueError, match="got NoneType"):
        run(generate, ONE, {"m": jaxcg.untraced(lambda: None)})


@pytest.fixture
def usual_interrupts():
    """A shell ignores Ctrl-C in a background job, and Dask gives it another meaning."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("usual_interrupts")
def test_an_interrupt_within_the_garbage_collector_stops_the_run():
    calls = []

    def interrupting(*_):
        gc.callbacks.remove(interrupting)
        raise KeyboardInterrupt

    def method():
        if not calls:
            gc.callbacks.append(interrupting)
            gc.collect(0)
        calls.append(1)
        time.sleep(0.01)
        return {"estimate": 0}

    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        run(generate, ONE, {"m": jaxcg.untraced(method)}, n_simulations=1000, workers=1)
    assert len(calls) < 1000
    assert sys.unraisablehook is hook


@pytest.mark.parametrize(
    ("n", "words"), [(-1, "for n = -1, generate"), (0, "for n = 0.*only empty arrays"), (10**13, "n = 1000.*too large")]
)
def test_an_impossible_size_is_named(n, words):
    for draw in (generate, lambda key, n, shift: core.sample_trial(key, shift, COPULA, n1=1, n=n, median=1, events=1)):
        with pytest.raises(ValueError, match=words if draw is generate else f"for n = {n}, generate"):
            run(draw, ONE | {"n": n}, {"m": lambda: {"estimate": 0}})


def test_polars_tables_serve_as_the_grid_and_as_the_rows():
    rows = run(generate, pl.DataFrame(ONE), {"mean": mean})
    pd.testing.assert_frame_equal(rows, run(generate, ONE, {"mean": mean}))
    found = jaxcg.performance(pl.DataFrame(rows.to_dict("list")), 0.5)
    pd.testing.assert_frame_equal(found, jaxcg.performance(rows, 0.5))
