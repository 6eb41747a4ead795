"""`core.hazard_ratio` is the checked test's estimate as a pure function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcg
from jaxcg import core
from jaxcg.core.numerics import schedule
from tests import oracle

TIME, EVENT, GROUP, DROPOUT = oracle.three_way(0, 200)
STRATA = np.arange(200) % 3
COPULA = core.Clayton(tau=0.5)

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore::jaxcg.FewEventsWarning")]


def checked(copula, dropout=DROPOUT, strata=STRATA, **settings):
    result = jaxcg.hazard_ratio_test(TIME, EVENT, GROUP, copula, dropout, strata, **settings)
    return result.log_hazard_ratio, result.standard_error


def pure(copula=COPULA, time=TIME, event=EVENT, group=GROUP, strata=STRATA):
    return core.hazard_ratio(time, event, group, copula, DROPOUT, strata, 3)


def test_it_is_the_checked_tests_estimate():
    assert pure() == pytest.approx(checked(COPULA), rel=1e-10)


def test_data_without_an_estimate_give_an_infinity_or_nan():
    assert pure(event=EVENT & GROUP) == pytest.approx((np.inf, np.nan), nan_ok=True)
    assert np.isnan(pure(group=GROUP | True)).all()
    assert np.isnan(pure(strata=STRATA + 1)).all()
    assert np.isnan(pure(time=np.where(np.arange(200) == 7, np.nan, TIME))).all()


@pytest.mark.slow
def test_each_group_may_have_a_family_of_its_own():
    copulas = core.Frank(tau=-0.9), core.Gumbel(tau=0.8)
    found = core.hazard_ratio(TIME, EVENT, GROUP, copulas, ties="breslow")
    assert found == pytest.approx(checked(copulas, "all", None, ties="breslow"), rel=1e-10)


@pytest.mark.slow
def test_under_vmap_it_follows_float32_even_where_the_sums_need_logarithms():
    taus = [-0.9, 0.0, 0.5, 0.95]
    found = jax.jit(jax.vmap(lambda tau: pure(core.Clayton(tau=tau), TIME.astype("float32"))))(jnp.array(taus))
    assert {value.dtype.name for value in found} == {"float32"}
    np.testing.assert_allclose(np.transpose(found), [checked(core.Clayton(tau=tau)) for tau in taus], atol=1e-4)


@pytest.mark.slow
def test_its_gradient_in_tau_is_the_slope():
    slopes = jax.jit(jax.jacrev(lambda tau: pure(core.Clayton(tau=tau))))(0.3)
    above, below = (np.array(checked(core.Clayton(tau=0.3 + step))) for step in (1e-5, -1e-5))
    assert slopes == pytest.approx((above - below) / 2e-5, rel=1e-6)


@pytest.mark.slow
def test_the_cumulative_sums_of_a_gpu_give_the_maps_of_a_cpu(monkeypatch):
    def maps():
        settings = {"dropout": DROPOUT, "strata": STRATA}
        return [jaxcg.tipping_point(TIME, EVENT, GROUP, [-0.5, 0.9], horizon=h, **settings).table for h in (None, 1)]

    expected = maps()
    monkeypatch.setattr(schedule, "platform", lambda: "gpu")
    np.testing.assert_allclose(np.array(maps(), float), np.array(expected, float), rtol=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strata": STRATA[1:]}, "strata must have the shape of time"),
        ({"n_strata": 3}, "no strata were given"),
        ({"ties": "exact"}, "ties must be 'efron' or 'breslow'"),
        ({"copula": (COPULA,) * 3}, "a pair with one for each group"),
        ({"copula": core.Clayton(tau=np.array([0.1, 0.5]))}, "a single tau"),
    ],
)
def test_a_wrong_shape_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        core.hazard_ratio(TIME, EVENT, GROUP, **{"copula": COPULA} | settings)
