"""A user's own study: what each function gets, what the rows hold, and what is refused."""

import functools
import statistics
from collections import namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg import core


def generate(key, n, shift):
    return {"x": shift + jax.random.normal(key, (n,))}


def mean(data):
    return {"standard_error": data["x"].std(ddof=1) / len(data["x"]) ** 0.5, "estimate": data["x"].mean()}


def shrunk(data, weight):
    return namedtuple("Fit", "estimate")(weight * data["x"].mean())


def noisy(key, data):
    return {"estimate": data["x"].mean() + jax.random.normal(key)}


GRID = {"n": [5, 9], "shift": [0, 0.5], "weight": [1, 0.5]}
METHODS = {"mean": mean, "shrunk": shrunk, "noisy": noisy}
ONE = {"n": 5, "shift": 0.5}
run = functools.partial(jaxcg.simulate, key=1, n_simulations=20)


@pytest.fixture(scope="module")
def rows():
    return run(generate, GRID, METHODS)


def test_a_row_for_each_scenario_replicate_and_method(rows):
    assert list(rows) == [*GRID, "replicate", "method", "standard_error", "estimate", "error"]
    assert len(rows) == len(rows.drop_duplicates([*GRID, "replicate", "method"])) == 8 * 20 * 3
    assert rows.error.isna().all()
    assert rows.n.dtype == np.int64
    for row in rows.query("method == 'shrunk'")[::37].to_dict("records"):
        x = jaxcg.draw_replicate(generate, {name: row[name] for name in GRID}, row["replicate"], key=1)["x"]
        assert x.dtype == np.float64
        assert row["estimate"] == pytest.approx(row["weight"] * statistics.fmean(x))


def test_the_data_depend_on_the_generators_parameters_alone(rows):
    means = rows.query("method == 'mean'").pivot(index=["n", "shift", "replicate"], columns="weight", values="estimate")
    assert means[1.0].equals(means[0.5].rename(1.0))
    assert means[1.0].is_unique


@pytest.mark.parametrize("options", [{"workers": 1}, {"workers": 3, "batch_size": 3}])
def test_no_result_depends_on_how_or_beside_what_it_is_run(rows, options):
    grid = pd.DataFrame({"shift": [0.1 + 0.4, 0], "n": [9, 5]})
    some = run(generate, grid, {"other name": noisy}, n_simulations=7, **options)
    both = some.merge(rows.query("method == 'noisy' and weight == 1"), on=["n", "shift", "replicate"])
    assert len(both) == 14
    assert both.estimate_x.equals(both.estimate_y)


def test_plain_python_sees_the_same_data_and_cannot_harm_them(rows):
    def spoiling(data, weight):
        data["x"] *= weight
        return pd.Series({"estimate": statistics.fmean(data["x"])})

    plain = run(generate, GRID, {"first": jaxcg.untraced(spoiling), "second": jaxcg.untraced(spoiling)})
    np.testing.assert_allclose(plain.estimate, rows.query("method == 'shrunk'").estimate.repeat(2), atol=1e-14)


def test_failures_are_kept_counted_and_said():
    def picky(x):
        if x < 0:
            raise ArithmeticError("negative")
        return np.sqrt(x)

    def calling_back(data):
        return {"estimate": jax.pure_callback(picky, data["x"][0], data["x"][0], vmap_method="sequential")}

    methods = {
        "nan": lambda data: {"estimate": jnp.sqrt(data["x"][0]), "size": 5},
        "raises": jaxcg.untraced(lambda data: {"estimate": picky(data["x"][0])}),
        "callback": calling_back,
    }
    with pytest.warns(UserWarning, match=r"failed in \d+ of its 20 rows") as said:
        found = run(generate, ONE, methods)
    negative = [jaxcg.draw_replicate(generate, ONE, i, key=1)["x"][0] < 0 for i in range(20)]
    assert len(said) == 3
    assert found.error.notna().tolist() == np.repeat(negative, 3).tolist()
    first, second, third = found.error.dropna()[:3]
    assert (first, second) == ("NaN in estimate", "ArithmeticError: negative")
    assert "negative" in third
    assert jaxcg.performance(found).failed.tolist() == [sum(negative)] * 3


def test_values_of_every_kind():
    def draw(key, copula, rates, kind, flag, limit):
        u, _ = core.sample_copula(key, copula, 2)
        return u, rates[1] * copula.tau + {"a": 1, "b": 2}[kind] + (10 if flag else 0) + (0 if limit is None else limit)

    grid = [
        {"copula": core.Clayton(tau=0.5), "rates": (1, 2), "kind": "a", "flag": True, "limit": None},
        {"copula": core.Clayton(tau=0.25), "rates": [0.5, 1e-12], "kind": "b", "flag": np.False_, "limit": 100},
    ]
    found = run(draw, grid, {"all": lambda data: {"estimate": data[1]}}, n_simulations=2)
    assert jaxcg.performance(found, truth=lambda copula: copula.tau).bias.tolist() == pytest.approx([11.5, 101.75])


def test_a_hundred_floats_compile_once_and_so_does_a_second_call():
    compiled = []

    def note(event, seconds, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    def count(shifts, scale):
        compiled.clear()
        found = run(
            lambda key, shift: shift + scale * jax.random.uniform(key), {"shift": shifts}, only, n_simulations=2
        )
        return len(compiled), found.estimate.max()

    only = {"only": lambda data: {"estimate": data}}
    count([0.5], 7.0)
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        assert count(np.linspace(0, 1, 100), 1.0)[0] == 1
        assert count([0.25], 1.0)[0] == 0
        changed, largest = count([0.25], 1000.0)
        assert changed == 1
        assert largest > 2
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def branching(key, shift):
    if shift > 0:
        return jax.random.normal(key)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"generate": branching, "grid": {"shift": 0.5}}, r"line \d+: if shift > 0:\).*jnp.where.*makes shift traced"),
        ({"grid": {"n": 5.0, "shift": 0}}, "makes n traced"),
        ({"generate": lambda key, n, shift: {"x": np.ones(n) + shift}}, "do not depend on the key"),
        ({"generate": lambda key, n, shift: {"x": np.random.rand(n) + jax.random.normal(key)}}, "np.random"),
        ({"generate": lambda n, shift: 0}, "must name `key`"),
        ({"generate": jaxcg.untraced(generate)}, "Only a method can be untraced"),
        (
            {"methods": {"m": lambda data: data["x"].mean()}},
            "'m' .*must return a dict or a NamedTuple.*an array without a name",
        ),
        ({"methods": {"m": lambda sample: mean(sample)}}, "names 'sample'.*call it `data`"),
        ({"methods": {"m": jaxcg.untraced(lambda sample: 0)}}, "names 'sample'.*call it `data`"),
        ({"methods": {"m": lambda data: jaxcg.logrank_test(data["x"], [1] * 5, list("aabbb"))}}, "from jaxcg.core"),
        ({"methods": {"m": lambda data: {"x": data["x"][None]}}}, r"'x' has shape \(1, 5\)"),
        ({"methods": {"m": jaxcg.untraced(lambda data: {"x": data["x"][None]})}}, r"'x' has shape \(1, 5\)"),
        ({"methods": {"m": lambda data: {"estimate": "high"}}}, "'estimate' is a str"),
        ({"methods": {"m": lambda data: {"n": 1}}}, "returns 'n'"),
        ({"methods": {"m": lambda data: {"estimate": np.median(data["x"])}}}, "jaxcg.untraced"),
        ({"methods": {"m": lambda key, data: mean(data)}}, "names `key` but ignores it"),
        ({"methods": {"m": lambda data, shfit: 0}}, "names 'shfit', which nothing supplies .did you mean 'shift'"),
        ({"methods": {"m": functools.partial(shrunk, weight=1)}, "grid": GRID}, "nothing takes 'weight'"),
        ({"methods": [mean]}, "methods must map names"),
        ({"grid": ONE | {"n": [5, 5]}}, "listed twice"),
        ({"grid": ONE | {"n": []}}, "'n' has no value"),
        ({"grid": ONE | {"shift": np.nan}}, "'shift' must hold numbers"),
        ({"grid": ONE | {"method": 1}}, "other than"),
        ({"grid": [ONE, {"n": 5}]}, "scenario 1 has no 'shift'"),
        ({"n_simulations": 10**8, "grid": GRID, "methods": METHODS}, "rows; the most"),
    ],
)
def test_a_mistake_is_refused_by_name(given, message):
    with pytest.raises(ValueError, match=message):
        run(**{"generate": generate, "grid": ONE, "methods": {"mean": mean}} | given)


@pytest.mark.slow
def test_the_cores_estimates_are_the_checked_functions():
    def trial(key):
        return core.sample_trial(key, 0.0, copula, n1=20, n=40, median=12, follow_up=24, dropout_rate=0.03)

    copula = core.Clayton(tau=0.5)
    methods = {
        "area": lambda data: core.restricted_mean(data.time, data.event, copula, 18, data.dropout),
        "curve": lambda data: core.copula_graphic(data.time, data.event, copula, dropout=data.dropout).at(9.0),
    }
    found = run(trial, {}, methods, n_simulations=3)[["estimate", "standard_error"]].to_numpy()
    data = jaxcg.draw_replicate(trial, {}, 2, key=1)
    curve = jaxcg.copula_graphic(data.time, data.event, copula, dropout=data.dropout)
    expected = [[curve.rmst(18), curve.rmst_standard_error(18)], [curve(9.0), curve.standard_error(9.0)]]
    np.testing.assert_allclose(found[4:], expected, rtol=1e-12)


def test_the_cores_estimates_at_the_ends():
    time, copula = jnp.array([1.0, 2, 2, 4]), core.Independence()
    at = core.copula_graphic(time, jnp.array([1, 1, 0, 0]), copula).at(jnp.array([0.5, 2, 9, jnp.nan]))
    np.testing.assert_allclose(at.estimate, [1, 0.5, np.nan, np.nan], rtol=1e-6)
    assert jnp.isnan(core.restricted_mean(time, jnp.array([1, 1, 0, 0]), copula, 5.0).estimate)
    assert core.restricted_mean(time, jnp.array([1, 1, 0, 1]), copula, 5.0).estimate == pytest.approx(2.75)
