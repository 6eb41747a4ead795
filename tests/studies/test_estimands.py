"""Methods with several estimands: their rows, their folders, their measures and their pictures."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg import core
from tests.studies.test_simulate import ONE, generate, mean, run

pytestmark = pytest.mark.filterwarnings("error")
traced_or_not = pytest.mark.parametrize("wrap", [lambda method: method, jaxcg.untraced], ids=["traced", "untraced"])


def first_three(data):
    return core.Estimate(data["x"][:3], 1 + 0 * data["x"][:3])


def by_name(data):
    return {"z": core.Estimate(data["x"][0], 1.0), "a": {"estimate": data["x"][1], "pvalue": 0.5}, "seconds": 7}


@pytest.fixture(scope="module")
def draws():
    return np.array([jaxcg.draw_replicate(generate, ONE, replicate, key=1)["x"] for replicate in range(20)])


@traced_or_not
@pytest.mark.parametrize(
    ("method", "labels"),
    [
        (first_three, [0, 1, 2]),
        (by_name, ["z", "a"]),
        (lambda data: {6 * (i + 1): {"estimate": data["x"][i]} for i in range(2)}, [6, 12]),
        (lambda data: [{"estimate": data["x"][i]} for i in range(2)], [0, 1]),
        (lambda data: {"estimate": [data["x"][0], data["x"][1]], "converged": True}, [0, 1]),
        (lambda data: {"x": first_three(data), "y": {"estimate": data["x"][3]}}, ["x[0]", "x[1]", "x[2]", "y"]),
    ],
    ids=["vector", "named", "times", "list", "list of numbers", "nested"],
)
def test_each_estimand_has_a_row(method, labels, wrap, draws):
    rows = run(generate, ONE, {"m": wrap(method)})
    assert list(rows)[:5] == [*ONE, "replicate", "method", "estimand"]
    assert rows.estimand.tolist() == 20 * labels
    assert rows.replicate.tolist() == np.arange(20).repeat(len(labels)).tolist()
    assert rows.error.isna().all()
    np.testing.assert_array_equal(rows.estimate, draws[:, : len(labels)].ravel())


def test_a_single_number_belongs_to_every_estimand():
    assert (run(generate, ONE, {"m": by_name}).seconds == 7).all()


@pytest.mark.slow
def test_a_cox_fit_counts_as_its_coefficients():
    def draw(key):
        x_key, time_key = jax.random.split(key)
        return jax.random.normal(x_key, (30, 2)), jax.random.exponential(time_key, (30,)), jnp.ones(30)

    def fit(data):
        return core.cox(*data, core.Independence())

    rows = run(draw, {}, {"traced": fit, "untraced": jaxcg.untraced(fit)}, n_simulations=2)
    with jax.enable_x64(True):
        expected = fit(jaxcg.draw_replicate(draw, {}, 1, key=1))
    assert list(rows) == ["replicate", "method", "estimand", "estimate", "standard_error", "error"]
    np.testing.assert_allclose(rows.estimate[4:], np.tile(expected.coef, 2), rtol=1e-9)
    np.testing.assert_allclose(rows.standard_error[4:], np.tile(expected.standard_error, 2), rtol=1e-9)


def test_methods_and_scenarios_may_differ_in_their_estimands():
    methods = {"each": lambda data: {"estimate": data["x"]}, "mean": mean}
    rows = run(generate, {"n": [2, 3], "shift": 0.5}, methods, n_simulations=2)
    assert rows.estimand.tolist() == 2 * [0, 1, None] + 2 * [0, 1, 2, None]
    assert rows.n.tolist() == 6 * [2] + 8 * [3]
    table = jaxcg.performance(rows, {0: 0, 1: 1, 2: 2, None: 3})
    np.testing.assert_allclose(table.bias.iloc[-1], rows.estimate[[9, 13]].mean() - 3)


@traced_or_not
def test_one_estimands_nan_does_not_fail_another(wrap, draws):
    method = wrap(lambda data: {"estimate": jnp.where(data["x"][:2] > 0, data["x"][:2], jnp.nan)})
    with pytest.warns(UserWarning, match=f"failed in {(draws[:, :2] <= 0).sum()} of its 40 rows"):
        rows = run(generate, ONE, {"m": method})
    np.testing.assert_array_equal(rows.error.notna(), draws[:, :2].ravel() <= 0)
    np.testing.assert_array_equal(jaxcg.performance(rows).failed, (draws[:, :2] <= 0).sum(axis=0))


def test_an_exception_fails_every_estimand_of_its_replicate(draws):
    method = jaxcg.untraced(lambda data: by_name(data) if data["x"][0] > 0 else 1 / 0)
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        rows = run(generate, ONE, {"m": method}, batch_size=1)
    np.testing.assert_array_equal(rows.error.notna(), (draws[:, 0] <= 0).repeat(2))


@pytest.mark.parametrize("batch_size", [1, None])
def test_a_stray_vector_fails_only_its_own_row(draws, batch_size):
    is_stray = draws[:, 0] == draws[:, 0].max()

    def method(data):
        if data["x"][0] == draws[:, 0].max():
            return {"estimate": data["x"][:3]}
        return {"estimate": data["x"][0]}

    with pytest.warns(UserWarning, match="failed in 1 of its 20 rows, first with the method returned a vector"):
        rows = run(generate, ONE, {"m": jaxcg.untraced(method)}, batch_size=batch_size)
    assert "estimand" not in rows
    np.testing.assert_array_equal(rows.error.notna(), is_stray)
    np.testing.assert_array_equal(rows.estimate, np.where(is_stray, np.nan, draws[:, 0]))


@pytest.mark.parametrize("given_up", [{"estimate": np.nan}, {"converged": False}])
def test_a_method_that_mostly_gives_up_keeps_its_vectors(draws, given_up):
    limit = np.sort(draws[:, 0])[-3]
    method = jaxcg.untraced(lambda data: first_three(data) if data["x"][0] >= limit else given_up)
    with pytest.warns(UserWarning, match="failed in 51 of its 60 rows, first with the method returned single numbers"):
        rows = run(generate, ONE, {"m": method})
    assert rows.estimand.tolist() == 20 * [0, 1, 2]
    np.testing.assert_array_equal(rows.estimate, np.where(draws[:, :1] >= limit, draws[:, :3], np.nan).ravel())


@traced_or_not
def test_a_folder_resumes_with_its_estimands(wrap, tmp_path):
    methods = {"named": wrap(by_name), "numbered": wrap(first_three), "single": wrap(mean)}
    run(generate, ONE, methods, n_simulations=7, out=tmp_path)
    pd.testing.assert_frame_equal(run(generate, ONE, methods, out=tmp_path), run(generate, ONE, methods))


@pytest.mark.parametrize(
    ("method", "grid", "message"),
    [
        (lambda data: {"estimate": data["x"], "pvalue": data["x"][:2]}, ONE, "5 estimands, but 'pvalue' has 2"),
        (lambda data: {"estimate": jnp.outer(data["x"], data["x"])}, ONE, r"'estimate' has shape \(5, 5\)"),
        (lambda data: {(1, 2): mean(data)}, ONE, "label must be text or a number"),
        (lambda data: {"a": mean(data), "estimate": 1}, ONE, "'estimate' twice"),
        (lambda data, estimand: first_three(data), ONE | {"estimand": "mean"}, "needs a column 'estimand'"),
    ],
)
def test_estimands_that_cannot_be_read_are_refused(method, grid, message):
    with pytest.raises(ValueError, match=message):
        run(generate, grid, {"m": method})


def test_a_single_estimand_keeps_its_columns_whatever_they_are_called():
    rows = run(generate, ONE, {"m": lambda data: mean(data) | {"estimand": data["x"][0]}})
    assert list(rows) == [*ONE, "replicate", "method", "standard_error", "estimate", "estimand", "error"]
    assert len(jaxcg.performance(rows, "estimand")) == 1
    assert "estimand" not in run(generate, ONE, {"m": lambda data: {"only": mean(data)}})


@pytest.fixture(scope="module")
def numbered():
    return run(generate, ONE, {"m": first_three})


@pytest.mark.parametrize(
    "truth",
    [
        [0, 0.5, 1],
        np.array([0, 0.5, 1]),
        {2: lambda shift: 2 * shift, 1: "shift", 0: 0},
        pd.Series([1, 0.5, 0], [2, 1, 0]),
        lambda estimand, shift: estimand * shift,
        lambda shift: shift * jnp.arange(3),
    ],
    ids=["list", "array", "mapping", "series", "function of the estimand", "function of a vector"],
)
def test_each_estimand_has_its_truth(truth, numbered, draws):
    for rows in (numbered, pd.read_csv(io.StringIO(numbered.to_csv(index=False)))):
        table = jaxcg.performance(rows, truth)
        assert list(table)[:5] == [*ONE, "method", "estimand", "n_simulations"]
        np.testing.assert_allclose(table.bias, draws[:, :3].mean(axis=0) - [0, 0.5, 1])


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ([0, 1], "no value for the estimand 2, only for 0, 1"),
        ([0] * 4, "4 values.*3 estimands"),
        ({0: 0, 1: 1}, "no value for the estimand 2"),
    ],
)
def test_a_truth_that_does_not_fit_the_estimands_is_refused(truth, message, numbered):
    with pytest.raises(ValueError, match=message):
        jaxcg.performance(numbered, truth)


def test_a_measure_is_drawn_along_a_curve(numbered):
    table = jaxcg.performance(numbered, 0.5)
    for x, places in ((None, [0, 1, 2]), ("time", [6, 12, 18])):
        (line,) = jaxcg.plot_performance(table.assign(time=[6, 12, 18]), "coverage", x).containers
        assert line.lines[0].get_xdata().tolist() == places
        assert line.lines[0].get_ydata().tolist() == table.coverage.tolist()
    texts = jaxcg.plot_coverage(numbered, 0.5).figure.findobj(lambda part: hasattr(part, "get_text"))
    assert any("estimand = 2" in text.get_text().replace("\n", " ") for text in texts)


def test_a_long_curve_gets_a_band():
    table = jaxcg.performance(run(generate, ONE | {"n": 30}, {"m": lambda data: {"estimate": data["x"]}}), 0.5)
    ax = jaxcg.plot_performance(table)
    assert ax.lines[0].get_ydata().tolist() == table.bias.tolist()
    assert len(ax.collections) == 1
