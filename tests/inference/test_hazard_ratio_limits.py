"""The hazard ratio's test warns where its measured level is too high, and is silent on ordinary trials."""

import numpy as np
import pytest

import jaxcg
from jaxcg.inference.comparisons.hazard_ratio_limits import _local_dependence, rejects_too_often
from jaxcg.runtime.checks.groups import check_groups


def trial(n1, n2, tau, rates, n_strata=1):
    """Equal survival with a median of 12, and Clayton's dependence by a shared frailty."""
    rng = np.random.default_rng(0)
    group = np.arange(n1 + n2) >= n1
    theta = 2 * tau / (1 - tau)
    hazards = np.log1p(rng.exponential(size=(2, n1 + n2)) / rng.gamma(1 / theta, size=n1 + n2)) / theta
    death = hazards[0] * 12 / np.log(2)
    leaves = hazards[1] / np.where(group, rates[1], rates[0])
    time = np.minimum(np.minimum(death, leaves), rng.uniform(12, 30, n1 + n2))
    strata = np.arange(n1 + n2) % n_strata if n_strata > 1 else None
    return {"time": time, "event": time == death, "group": group, "dropout": time == leaves, "strata": strata}


@pytest.mark.parametrize(
    ("n1", "n2", "tau", "rates", "n_strata", "message"),
    [
        (50, 50, 0.75, (0.005, 0.08), 1, "at tau = 0.75, the correction for drop-out rests on too few subjects"),
        (250, 250, 0.5, (0.005, 0.08), 15, "in 15 strata. .* or merge strata"),
        (200, 200, 0.01, (0.01, 0.01), 100, "the 100 strata hold too few subjects of each group"),
        (200, 12, 0.01, (0.01, 0.01), 1, "group True has only 12 subjects"),
    ],
)
def test_a_region_of_too_many_rejections_is_named(n1, n2, tau, rates, n_strata, message):
    with pytest.warns(jaxcg.FewEventsWarning, match=message):
        jaxcg.hazard_ratio_test(copula=jaxcg.Clayton(tau=tau), **trial(n1, n2, tau, rates, n_strata))


@pytest.mark.parametrize(
    ("n", "tau", "rates", "n_strata"),
    [
        (25, 0.25, (0.02, 0.02), 1),
        (50, 0.5, (0.01, 0.04), 1),
        (250, 0.75, (0.01, 0.04), 1),
        (250, 0.5, (0.01, 0.04), 4),
        (2000, 0.5, (0.02, 0.02), 20),
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_ordinary_trial_gets_no_warning(n, tau, rates, n_strata):
    data = trial(n, n, tau, rates, n_strata)
    assert jaxcg.hazard_ratio_test(copula=jaxcg.Clayton(tau=tau), **data).pvalue > 0


def test_censorings_at_the_very_end_need_no_correction():
    time = np.minimum(np.arange(1, 201), 41)
    data = check_groups(time, time <= 40, np.arange(200) % 2)
    assert not rejects_too_often(data, [(jaxcg.Clayton(tau=0.9), jaxcg.Clayton(tau=-0.9))])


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
def test_the_dependence_at_a_dropout_is_the_cross_ratio_of_oakes(copula, cross_ratio):
    """The cross-ratios are -u phi''(u) / phi'(u), worked out from each generator."""
    shares = np.array([0.99, 0.8, 0.5, 0.1])
    assert 1 + _local_dependence(copula, -np.log(shares)) == pytest.approx(cross_ratio(shares), rel=0.01)


def test_rare_events_strain_gumbels_copula_and_not_claytons():
    """Most subjects stay to the end. While so few have left, Gumbel's cross-ratio is far above Clayton's."""
    rng = np.random.default_rng(0)
    group = np.arange(528) % 2
    time = np.minimum(rng.exponential(np.where(group, 45, 90)), rng.uniform(12, 30, 528))
    has_left = time < 12
    event = has_left & (rng.random(528) < np.where(group, 0.1, 0.8))
    data = check_groups(time, event, group, has_left & ~event)
    pairs = [(family(tau=0.75), family(tau=0.75)) for family in (jaxcg.Gumbel, jaxcg.Clayton)]
    assert rejects_too_often(data, pairs).tolist() == [True, False]


def test_a_map_and_its_thresholds_say_which_of_their_taus_fail():
    data = trial(100, 100, 0.5, (0.005, 0.08))
    with pytest.warns(
        jaxcg.FewEventsWarning, match="at 2 of the 4 pairs of taus, the mildest being taus of 0 and 0.75"
    ):
        jaxcg.tipping_point(taus=[0, 0.75], **data)
    result = jaxcg.tipping_point(taus=[0], alpha=0.5, **data)  # a lenient level keeps the false finding for longer
    with pytest.warns(jaxcg.FewEventsWarning, match="of the . thresholds") as caught:
        assert result.thresholds.tau.max() > 0.4
    assert caught[0].filename == __file__
