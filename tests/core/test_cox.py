"""`core.cox` against the definition of its likelihood."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxcg import core
from jaxcg.core.copulas.families import make_copula
from jaxcg.core.regression.likelihood import subject_terms
from jaxcg.registry import FAMILIES
from tests import oracle
from tests.cox_oracle import dense_fit, subjects

pytestmark = pytest.mark.usefixtures("x64")
CLAYTON = core.Clayton(tau=0.5)
DEPENDENT = [family for family in FAMILIES if family != "independence"]
TERMS = jax.jit(subject_terms)


def taus_of(family, *taus):
    return [tau for tau in taus if tau >= 0 or family in ("clayton", "frank")]


def fit(x, time, event, dropout, copula=CLAYTON, **options):
    return core.cox(x, time, event, copula, dropout, **options)


@mp.workdps(150)
def term_and_derivatives(copula, hazards, exits):
    """Minus the log of the subject's density, and its central differences in relative changes of the hazards."""
    phi, inverse = oracle.generator(copula)
    h = mp.mpf(10) ** -15

    def term(*shifts):
        at = hazards * (1 + np.array(shifts) * h)
        before, after = (
            inverse(sum(phi(mp.exp(-hazard)) for hazard in at + exits * (side * h**3))) for side in (-1, 1)
        )
        return -mp.log((before - after) / (2 * h**3) if exits.any() else before)

    f = {(i, j): term(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)}
    slopes = [(f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h)]
    bends = [(f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2, (f[0, 1] - 2 * f[0, 0] + f[0, -1]) / h**2]
    return np.array([f[0, 0], *slopes, *bends, (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / (4 * h**2)], float)


@pytest.mark.parametrize("family", DEPENDENT)
def test_a_subjects_term_and_its_derivatives_match_high_precision(family):
    hazards = np.array([[1e-4, 0.05, 0.3, 0.4, 3, 1e-3], [2e-4, 0.6, 0.3, 0.1, 2.5, 6]])
    exits = np.array([[1, 0, 1, 0, 0, 1], [0, 1, 0, 0, 1, 0]], bool)
    for tau in taus_of(family, -0.1, 1e-6, 0.9):
        copula = make_copula(family, tau)
        found = TERMS(copula, hazards, exits)
        ours = np.vstack([-found.value, found.gradient, found.curvature, found.cross_curvature])
        expected = [term_and_derivatives(copula, *row) for row in zip(hazards.T, exits.T, strict=True)]
        assert_allclose(ours.T, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "tau", "grid", "ties"),
    [
        *((family, tau, 4, "efron") for family in DEPENDENT for tau in taus_of(family, -0.6, 0.5)),
        *((family, 0.75, None, "efron") for family in DEPENDENT),
        ("independence", 0, 4, "efron"),
        *(("clayton", tau, 4, "breslow") for tau in (-0.6, 0, 0.5)),
    ],
)
@pytest.mark.slow
def test_the_fit_is_the_dense_maximum(family, tau, grid, ties):
    x, time, event, dropout = subjects(0, grid=grid)
    assert grid is None or all(kind[time == 1].any() for kind in (event, dropout, ~event & ~dropout))
    assert grid is None or (event[time == 0].any() and dropout[time == 0].any())
    copula = make_copula(family, tau)
    beta, covariance, gamma, hazard, log_likelihood = dense_fit(x, time, event, dropout, copula, ties=ties)
    found = fit(x, time, event, dropout, copula, ties=ties)
    assert found.converged
    assert np.array_equal(found.time, np.sort(time))
    assert_allclose([found.coef, found.dropout_coef], [beta, gamma], atol=1e-8)
    assert_allclose(found.covariance, covariance, atol=1e-8)
    assert_allclose(found.standard_error**2, np.diag(covariance), atol=1e-8)
    assert_allclose(found.cumulative_hazard * np.exp(-found.center @ found.coef), hazard, rtol=1e-7)
    assert_allclose(found.log_likelihood, log_likelihood, atol=1e-8)


@given(
    st.integers(0, 10**6),
    st.sampled_from([-0.9, -0.3, 0, 0.5, 0.9]),
    st.sampled_from([None, 3]),
    st.sampled_from([1e-100, 1e-6, -1, 1e6, 1e100]),
)
@pytest.mark.slow
def test_order_units_and_roles_change_nothing(seed, tau, grid, unit):
    x, time, event, dropout = subjects(seed, grid=grid)
    copula = core.Clayton(tau=tau)
    first = fit(x, time, event, dropout, copula)
    rows = np.random.default_rng(seed).permutation(len(x))
    units = np.array([unit, 1])
    second = fit(((x + 1000) * units)[rows], time[rows] ** 2, event[rows], dropout[rows], copula)
    assert first.converged
    assert second.converged
    assert_allclose([second.coef * units, second.standard_error * abs(units)], first[:2], atol=1e-7)
    # Efron's ties put the events first, so the roles can be swapped only with Breslow's.
    straight, swapped = (fit(x, time, *exits, copula, ties="breslow") for exits in ((event, dropout), (dropout, event)))
    assert_allclose(swapped.dropout_coef, straight.coef, atol=1e-7)


def test_without_dropouts_tau_does_not_matter():
    x, time, event, _ = subjects(1)
    ordinary = fit(x, time, event, ~event, core.Clayton(tau=0))
    for tau in (-0.9, 0.9):
        found = fit(x, time, event, np.zeros(60, bool), core.Clayton(tau=tau))
        assert_allclose(found[:2], ordinary[:2], atol=1e-8)
        assert found.converged
        assert np.isnan(found.dropout_coef).all()


def test_an_infinite_dropout_coefficient_leaves_the_limit_of_the_others():
    x, time, event, dropout = subjects(2)
    dropout &= x[:, 0] == 0
    found = fit(x, time, event, dropout, core.Clayton(tau=0))
    assert_allclose(found[:2], fit(x, time, event, ~event, core.Clayton(tau=0))[:2], atol=1e-8)
    for tau in (0, 0.5, 0.9):
        found = fit(x, time, event, dropout, core.Clayton(tau=tau))
        assert found.converged
        assert np.isnan(found.dropout_coef).tolist() == [True, False]


@pytest.mark.parametrize("tau", [0, 0.9])
def test_what_has_no_maximum_has_no_estimate(tau):
    x, time, event, dropout = subjects(3)
    last = np.argmax(time * event)
    cases = {
        "constant": (x * [0, 1] + 0.1, time, event),
        "collinear": (x[:, [1, 1]] * [1, -0.3], time, event),
        "a level without events": (x, time, event & (x[:, 0] == 1)),
        "ordered as the times": (np.c_[time, x[:, 1]], time, event),
        "no event": (x, time, event & False),
        "missing x": (np.where(time[:, None] == time[last], np.nan, x), time, event),
        "missing time": (x, np.where(time == time[last], np.nan, time), event),
    }
    for name, case in cases.items():
        found = fit(*case, dropout, core.Clayton(tau=tau))
        assert not found.converged, name
        assert all(np.isnan(part).all() for part in (*found[:4], found.cumulative_hazard)), name


def test_a_wild_value_is_not_taken_for_separation():
    x, time, event, dropout = subjects(4)
    first = np.argmin(np.where(event | dropout, np.inf, time))
    ordinary = core.Clayton(tau=0)
    # At a hazard of 0 the subject drops out of every risk set.
    without = fit(x, np.where(np.arange(60) == first, 0, time), event, dropout & False, ordinary)
    x[first, 1] = -1e5 * np.sign(without.coef[1])
    assert_allclose(fit(x, time, event, dropout & False, ordinary)[:2], without[:2], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", DEPENDENT)
def test_vmap_over_data_and_a_traced_tau_in_float32(family):
    taus = np.array(taus_of(family, -0.5, 0, 0.5, 0.9))
    data = [subjects(seed, 600, 1) for seed in range(len(taus))]

    def one(tau, x, time, event, dropout):
        return core.cox(x[:, 0], time, event, make_copula(family, tau), dropout)

    x, time, event, dropout = map(np.stack, zip(*data, strict=True))
    found = jax.jit(jax.vmap(one))(taus, np.float32(x), np.float32(time), event, dropout)
    assert {part.dtype.name for part in found} == {"float32", "bool", "int32"}
    assert found.coef.shape == found.covariance.shape == taus.shape
    assert found.converged.all()
    expected = [one(tau, *own)[:4] for tau, own in zip(taus, data, strict=True)]
    assert_allclose(np.transpose(found[:4]), expected, atol=1e-3)


def test_shapes_are_checked():
    for x in (jnp.ones(4), jnp.ones((3, 0)), jnp.ones((3, 1, 1))):
        with pytest.raises(ValueError, match="x must have the shape"):
            core.cox(x, jnp.ones(3), jnp.ones(3), CLAYTON)
