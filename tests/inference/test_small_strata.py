"""The hazard ratio holds its level in small strata, or gives no number. Ordinary trials always get one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcg
from jaxcg import core
from jaxcg.core.copulas.families import make_copula
from jaxcg.core.estimator.derivatives import log_slope
from jaxcg.registry import FAMILIES


def trial(n1, n2, tau, rates, n_strata=1, seed=0):
    """Equal survival with a median of 12, and Clayton's dependence by a shared frailty."""
    rng = np.random.default_rng(seed)
    group = np.arange(n1 + n2) >= n1
    theta = 2 * tau / (1 - tau)
    hazards = np.log1p(rng.exponential(size=(2, n1 + n2)) / rng.gamma(1 / theta, size=n1 + n2)) / theta
    death = hazards[0] * 12 / np.log(2)
    leaves = hazards[1] / np.where(group, rates[1], rates[0])
    time = np.minimum(np.minimum(death, leaves), rng.uniform(12, 30, n1 + n2))
    strata = np.r_[np.arange(n1), np.arange(n2)] % n_strata if n_strata > 1 else None
    return {"time": time, "event": time == death, "group": group, "dropout": time == leaves, "strata": strata}


TINY_STRATA = trial(300, 300, 0.75, (0.005, 0.12), 150)


def test_strata_that_are_too_small_for_the_dependence_give_no_number_and_say_why():
    with pytest.warns(jaxcg.FewEventsWarning, match="the 150 strata hold too few subjects") as caught:
        result = jaxcg.hazard_ratio_test(copula=jaxcg.Clayton(tau=0.75), **TINY_STRATA)
    assert len(caught) == 1
    assert np.isnan([result.hazard_ratio, result.standard_error, result.pvalue, *result.confidence_interval]).all()
    assert "merge strata" in repr(result)
    assert result.plot().get_title().startswith("No hazard ratio could be tested")


@pytest.mark.slow
def test_the_core_withholds_the_same_numbers():
    estimates = [core.hazard_ratio(copula=core.Clayton(tau=tau), **TINY_STRATA).estimate for tau in (0.0, 0.75)]
    assert np.isnan(estimates).tolist() == [False, True]


def test_a_tau_without_a_number_is_no_change_of_the_conclusion():
    with pytest.warns(jaxcg.FewEventsWarning, match="at 1 of the 2 taus"):
        result = jaxcg.sensitivity(taus=[0, 0.75], **TINY_STRATA)
    assert result.changes == ()
    assert "significant at every tau that has a p-value" in repr(result)


def test_a_map_is_blank_there_and_the_search_says_how_far_it_went():
    with pytest.warns(jaxcg.FewEventsWarning, match="at 2 of the 4 pairs of taus"):
        result = jaxcg.tipping_point(taus=[0, 0.75], **TINY_STRATA)
    assert result.table.hazard_ratio.isna().tolist() == [False, True, False, True]
    assert result.plot().collections[0].get_array().mask.ravel().tolist() == [False, True, False, True]
    end = result.thresholds.set_index(["direction1", "direction2"]).searched_to[0, -1]
    assert f"none up to {end:.2g}" in repr(result)
    assert jaxcg.hazard_ratio_test(copula=(jaxcg.Clayton(tau=0), jaxcg.Clayton(tau=-end)), **TINY_STRATA).pvalue >= 0
    with pytest.warns(jaxcg.FewEventsWarning):
        jaxcg.hazard_ratio_test(copula=(jaxcg.Clayton(tau=0), jaxcg.Clayton(tau=-end - 0.002)), **TINY_STRATA)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "independence"])
@pytest.mark.filterwarnings("error")
def test_there_is_a_number_at_tau_0_without_drop_outs_and_with_20_an_arm_in_each_stratum(family):
    without_dropouts = TINY_STRATA | {"dropout": np.zeros(600, bool)}
    for tau, data in ((0, TINY_STRATA), (0.9, without_dropouts), (0.75, trial(300, 300, 0.75, (0.005, 0.12), 15))):
        assert jaxcg.hazard_ratio_test(copula=make_copula(family, tau), **data).pvalue >= 0


@pytest.mark.parametrize(("tau", "n_strata"), [(0.5, 25), (0.75, 1)])
def test_heavy_drop_out_leaves_the_estimate_centred(tau, n_strata):
    """With z standard normal, the mean of 200 has a standard error of 0.07."""
    trials = (trial(250, 250, tau, (0.005, 0.08), n_strata, seed) for seed in range(200))
    results = [jaxcg.hazard_ratio_test(copula=jaxcg.Clayton(tau=tau), **data) for data in trials]
    z = np.array([result.log_hazard_ratio / result.standard_error for result in results])
    assert abs(z.mean()) < 0.3
    assert z.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("copula", "cross_ratio"),
    [
        (jaxcg.Clayton(theta=2), lambda u: 3 + 0 * u),
        (jaxcg.Clayton(theta=-0.5), lambda u: 0.5 + 0 * u),
        (jaxcg.Gumbel(theta=4), lambda u: 1 - 3 / np.log(u)),
        (jaxcg.Frank(theta=5), lambda u: 5 * u / (1 - np.exp(-5 * u))),
        (jaxcg.Frank(tau=0), lambda u: 1 + 0 * u),
        (jaxcg.Joe(theta=2), lambda u: (1 + (1 - u) ** 2) / ((1 - u) * (2 - u))),
    ],
)
@pytest.mark.usefixtures("x64")
def test_the_local_dependence_is_the_cross_ratio_of_oakes(copula, cross_ratio):
    """The cross-ratios are -u phi''(u) / phi'(u), worked out from each generator."""
    shares = np.array([0.99, 0.8, 0.5, 0.1])
    assert 1 + np.asarray(log_slope(jax.tree.map(jnp.asarray, copula), -np.log(shares))[1]) == pytest.approx(
        cross_ratio(shares)
    )
