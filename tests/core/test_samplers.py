import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxcg.core.copulas.families import make_copula, stack_copulas
from jaxcg.core.sampling.pairs import sample_copula

N = 40_000
draw = jax.jit(sample_copula, static_argnums=2)

CASES = [
    ("independence", 0),
    *[(family, tau) for family in ("clayton", "frank") for tau in (-0.9, -0.3, 0, 1e-9, 0.25, 0.75, 0.99)],
    *[(family, tau) for family in ("gumbel", "joe") for tau in (0, 1e-9, 0.25, 0.75, 0.99)],
]


def cdf(family, theta, u, v):
    """The textbook forms, at a precision where they neither cancel nor overflow."""
    with mpmath.workdps(250):
        theta, u, v = map(mpmath.mpf, (theta, u, v))
        if family == "independence" or theta == 0:
            return float(u * v)
        if family == "clayton":
            return float(max(u**-theta + v**-theta - 1, 0) ** (-1 / theta))
        if family == "joe":
            a, b = (1 - u) ** theta, (1 - v) ** theta
            return float(1 - (a + b - a * b) ** (1 / theta))
        if family == "frank":
            return float(
                -mpmath.log(1 + mpmath.expm1(-theta * u) * mpmath.expm1(-theta * v) / mpmath.expm1(-theta)) / theta
            )
        return float(mpmath.exp(-(((-mpmath.log(u)) ** theta + (-mpmath.log(v)) ** theta) ** (1 / theta))))


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(("family", "tau"), CASES)
def test_draws_follow_the_copula(family, tau, x64):
    copula = make_copula(family, tau=tau)
    with jax.enable_x64(x64):
        u, v = map(np.asarray, draw(jax.random.key(0), copula, N))
    assert u.dtype == v.dtype == (np.float64 if x64 else np.float32)
    # Four and a half standard errors, over about 1,500 comparisons.
    points = (0.02, 0.2, 0.5, 0.8, 0.98, 1)
    for a in points:
        for b in points:
            expected = cdf(family, copula.theta, a, b)
            error = np.sqrt(max(expected * (1 - expected), 0) / N)
            assert abs(np.mean((u <= a) & (v <= b)) - expected) <= 4.5 * error + 1 / N
    assert stats.kendalltau(u, v).statistic == pytest.approx(tau, abs=4.5 * np.sqrt(2 * (1 - tau**2) / N))


@given(
    st.sampled_from(["clayton", "frank", "gumbel", "joe"]),
    st.floats(-0.99, 0.999),
    st.integers(0, 2**31 - 1),
    st.booleans(),
)
def test_draws_stay_in_the_unit_interval(family, tau, seed, x64):
    copula = make_copula(family, tau=abs(tau) if family in ("gumbel", "joe") else tau)
    with jax.enable_x64(x64):
        pairs = np.array(draw(jax.random.key(seed), copula, N))
    assert np.all((pairs > 0) & (pairs <= 1))


def test_more_rows_keep_the_first_rows():
    copula = make_copula("clayton", tau=0.5)
    with jax.enable_x64(True):
        short, long = (np.array(draw(jax.random.key(1), copula, n)) for n in (7, N))
    np.testing.assert_allclose(short, long[:, :7], rtol=1e-13)


def test_vmap_over_tau_includes_independence():
    copulas = [make_copula("frank", tau=tau) for tau in (-0.5, 0, 0.5)]
    with jax.enable_x64(True):
        key = jax.random.key(2)
        batched = jax.jit(jax.vmap(lambda copula: sample_copula(key, copula, N)))(stack_copulas(copulas))
        singly = [draw(key, copula, N) for copula in copulas]
    np.testing.assert_allclose(np.swapaxes(np.array(batched), 0, 1), np.array(singly), rtol=1e-9)


@pytest.mark.parametrize("family", ["clayton", "frank"])
@pytest.mark.parametrize("tau", [3e-308, -2e-38])
def test_a_vanishing_tau_draws_what_independence_does(family, tau):
    with jax.enable_x64(tau > 0):
        drawn, expected = (draw(jax.random.key(0), make_copula(family, value), N) for value in (tau, 0))
        np.testing.assert_array_equal(drawn, expected)


@pytest.mark.parametrize("tau", [0, 0.01, 0.5, 0.99])
def test_joes_newton_steps_converge_at_the_extremes(tau, x64):
    copula, ends = make_copula("joe", tau), [1e-16, 1e-7, 0.4, 0.999, 1 - 1e-9]
    uniforms = np.array([(u, w) for u in ends for w in ends]).T
    drawn = np.asarray(copula._exponentials(uniforms, np.float64(copula.theta))[1])
    with mpmath.workdps(80):
        for (u, w), y, theta in zip(uniforms.T, drawn, [mpmath.mpf(copula.theta)] * 25, strict=True):
            a, b = (1 - mpmath.mpf(u)) ** theta, (-mpmath.expm1(-mpmath.mpf(y))) ** theta
            assert float((1 - b) * (1 + b * (1 - a) / a) ** (1 / theta - 1)) == pytest.approx(w, rel=1e-9)
