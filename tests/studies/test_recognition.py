"""A user's function is known by what it computes, so that it never gets another one's compiled code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcg
from jaxcg import core
from jaxcg.runtime import kernels
from jaxcg.runtime.users.tracing import Recipe, trace
from tests.studies.test_simulate import ONE, generate, run

SCALE = 1.0
STEPS = jnp.array([0.0, 1.0, 2.0])


def estimates(method, **options):
    return run(generate, ONE, {"only": method}, n_simulations=2, **options).estimate.to_numpy()


def program(function):
    return trace(Recipe(function, (0.5, 2.0), "the function", function)).program


def searching(side):
    return lambda x, y: jnp.searchsorted(STEPS, jnp.round(x), side=side)


def solving(power):
    def solve(equation, start):
        return jax.lax.fori_loop(0, 30, lambda _, z: z - equation(z) / jax.grad(equation)(z), start)

    return lambda x, y: jax.lax.custom_root(lambda z: z**power - y, y, solve, lambda g, z: z / g(1.0))


def capturing(last, wrap=lambda function: function, array=np.asarray):
    values = array(np.append(np.zeros(999), last))
    return wrap(lambda x, y: (x * values).sum())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param(searching("left"), searching("right"), id="side"),
        pytest.param(solving(2), solving(3), id="custom root"),
        pytest.param(capturing(1), capturing(2), id="large array"),
        pytest.param(capturing(1, jax.jit), capturing(2, jax.jit), id="large array under jit"),
        pytest.param(lambda x, y: x, lambda x, y: y, id="argument"),
        pytest.param(lambda x, y: {"a": x}, lambda x, y: {"b": x}, id="name"),
        pytest.param(lambda x, y: x + 1.0, lambda x, y: x + np.nextafter(1, 2), id="last digit"),
        pytest.param(lambda x, y: y / (x * 0.0), lambda x, y: y / (x * -0.0), id="sign of zero"),
    ],
)
def test_functions_that_differ_are_told_apart(first, second):
    assert program(first) != program(second)
    assert program(first) == program(first)


def test_names_do_not_count():
    def helper(x):
        return x + 1

    def renamed(z):
        return z + 1

    assert program(lambda x, y: jax.jit(helper)(x)) == program(lambda a, b: jax.jit(renamed)(a))


def test_two_methods_get_their_own_numbers():
    methods = {
        "left": lambda data: {"estimate": searching("left")(0 * data["x"][0] + 1, 0)},
        "right": lambda data: {"estimate": searching("right")(0 * data["x"][0] + 1, 0)},
    }
    assert run(generate, ONE, methods, n_simulations=1).estimate.tolist() == [1, 2]


@pytest.mark.slow
def test_two_statistics_and_two_generators_get_their_own_numbers():
    def statistic(side):
        return jaxcg.Statistic("s", lambda step: {"sum": 1.0 * searching(side)(0 * step.time + 1, 0)})

    def design(side):
        def draw(key, effect):
            return jax.random.uniform(key, (4,)) + searching(side)(effect, 0), jnp.ones(4), jnp.arange(4) % 2

        return draw

    data = [1, 2, 3, 4], [1] * 4, list("abab"), jaxcg.Independence()
    for side, position in (("left", 1), ("right", 2)):
        assert jaxcg.permutation_test(*data, key=0, statistic=statistic(side)).statistic == 4 * position
        assert (jaxcg.draw_replicate(design(side), 1.0, 0, key=0).time // 1 == position).all()


def test_an_array_that_is_changed_in_place_counts_as_it_was_at_each_call():
    values = np.zeros(1000)
    same_values = np.zeros(1000)
    assert (estimates(lambda data: {"estimate": (data["x"][0] * values).sum()}) == 0).all()
    values[-1] = 1
    assert (estimates(lambda data: {"estimate": (data["x"][0] * values).sum()}) != 0).all()
    assert (estimates(lambda data: {"estimate": (data["x"][0] * same_values).sum()}) == 0).all()


def scan_body(total, x):
    return total + SCALE * x, None


def loop_body(_, total):
    return total * SCALE


@jax.jit
def jitted(x):
    return SCALE * x.sum()


@pytest.mark.parametrize(
    "compute",
    [lambda x: jax.lax.scan(scan_body, 0.0, x)[0], lambda x: jax.lax.fori_loop(0, 1, loop_body, x.sum()), jitted],
    ids=["scan", "fori_loop", "jit"],
)
def test_a_changed_global_is_seen_through_jaxs_own_cache(compute, monkeypatch):
    before = estimates(lambda data: {"estimate": compute(data["x"])})
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    np.testing.assert_allclose(estimates(lambda data: {"estimate": compute(data["x"])}), 3 * before)


def test_numpys_random_numbers_are_refused_under_jit_too():
    noise = jax.jit(lambda x: x + np.random.rand())
    with pytest.raises(ValueError, match=r"other numbers each time.*np\.random"):
        estimates(lambda data: {"estimate": noise(data["x"][0])})


def test_an_edited_subclass_of_data_is_not_served_the_old_one():
    from typing import NamedTuple

    def study(factor):
        class Data(NamedTuple):
            x: jax.Array

            def size(self):
                return factor

        method = jaxcg.untraced(lambda data: {"estimate": data.size()})
        return run(lambda key: Data(jax.random.uniform(key)), {}, {"size": method}, n_simulations=1).estimate[0]

    assert [study(1), study(2)] == [1, 2]


@pytest.fixture
def compilations():
    """The names of the functions that JAX has compiled."""
    names = []

    def note(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.slow
def test_a_hundred_methods_compile_once_for_each_size(compilations):
    methods = {f"m{i}": lambda data, i=i: {"estimate": data["x"][0] + i} for i in range(100)}
    rows = run(generate, {"shift": [0.5, 1.5], "n": [3, 4]}, methods, n_simulations=600)
    assert sum("_apply" in name for name in compilations) == 2 * 100
    np.testing.assert_allclose(np.diff(rows.estimate[:100]), 1)


def test_only_the_last_few_programs_are_kept(monkeypatch):
    monkeypatch.setattr(kernels, "MOST_PROGRAMS", 2)
    programs = {name: program(lambda x, y, name=name: x + ord(name)) for name in "abc"}
    traced = []
    kernel = kernels.tuned_jit(lambda program: traced.append(program) or jnp.zeros(()), "program")
    for name in "ababcab":
        kernel(programs[name])
    assert traced == [programs[name] for name in "abcab"]


def test_a_repeated_call_lowers_nothing(monkeypatch):
    def method(data):
        return core.restricted_mean(abs(data["x"]), data["x"] > 0, core.Independence(), 0.01)

    first = estimates(method)
    monkeypatch.setattr(jax.stages.Lowered, "as_text", None)
    np.testing.assert_array_equal(estimates(method), first)
