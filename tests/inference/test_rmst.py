from itertools import combinations

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcg import Clayton, Gumbel, copula_graphic, core, rmst_test
from jaxcg.inference.curve import _area_error
from tests import oracle

COPULA = Clayton(tau=0.5)


@pytest.mark.parametrize(("copula", "flip"), [(COPULA, False), (Gumbel(tau=0.4), True)])
def test_the_statistic_matches_the_gradient_in_the_weights(copula, flip):
    time, event, second = oracle.trial(4, 60, decimals=1)
    second ^= flip
    (_, error1, area1), (_, error2, area2) = (
        oracle.jackknife(time[side], event[side], copula, [], 1.25) for side in (~second, second)
    )
    result = rmst_test(time, event, second, copula, horizon=1.25, key=0, dropout="all")
    unseen = sum(oracle.unseen_area_variance(time[side], event[side], copula, None, 1.25) for side in (~second, second))
    error = np.sqrt(error1**2 + error2**2 + unseen)
    actual = [*result.rmst, result.difference, result.standard_error, result.statistic]
    np.testing.assert_allclose(actual, [area1, area2, area1 - area2, error, abs(area1 - area2) / error], atol=1e-10)


def studentized(time, event, second, copula, horizon, observed=False):
    """From each group's own curve, which holds its last value. Only the observed labeling allows for unseen events."""
    curves = [copula_graphic(time[side], event[side], copula, dropout="all") for side in (~second, second)]
    # Times are whole numbers, so a sum over unit steps is the integral.
    first, last = (
        oracle.curve(time[side], event[side], copula)(np.arange(horizon)).sum() for side in (~second, second)
    )
    gap = abs(first - last)
    variance = sum(curve._compute(_area_error, float(horizon)) ** 2 for curve in curves)
    if not observed:
        variance -= sum(
            oracle.unseen_area_variance(time[own], event[own], copula, None, horizon) for own in (~second, second)
        )
    error = np.sqrt(max(variance, 0))
    return 0 if gap < 1e-12 else gap / error if error > 1e-6 else np.inf


@given(oracle.small_trials(6), st.sampled_from([COPULA, Clayton(tau=-0.6)]))
def test_permuted_groups_that_end_early_or_have_no_variance(data, copula):
    time, event, second = data
    time += 1
    horizon = min(time[second].max(), time[~second].max())
    result = rmst_test(time, event, second, copula, horizon=horizon, key=0, dropout="all")
    labelings = [np.isin(range(len(time)), chosen) for chosen in combinations(range(len(time)), second.sum())]
    null = np.array([studentized(time, event, labels, copula, horizon) for labels in labelings])
    np.testing.assert_allclose(np.sort(result.null_statistics), np.sort(null), atol=1e-9, equal_nan=False)
    assert result.pvalue == pytest.approx(
        np.mean(null >= studentized(time, event, second, copula, horizon, True) - 1e-9)
    )
    assert not np.isnan(result.confidence_interval).any()


def test_no_variance_with_a_difference_scores_infinity():
    result = rmst_test([1, 1, 5, 5, 5], [1, 1, 0, 0, 0], list("abaab"), COPULA, horizon=3, key=0, dropout="all")
    assert np.isinf(result.null_statistics).sum() == 1
    assert "1 infinite" in result.plot()[1].get_title()


def test_the_interval_excludes_zero_just_when_the_test_rejects():
    for seed in range(15):
        data = oracle.trial(seed, 50)
        p = rmst_test(*data, COPULA, horizon=0.8, key=0, n_permutations=199, dropout="all").pvalue
        for alpha in {p, p - 0.005} - {0, 1}:
            lower, upper = rmst_test(*data, COPULA, 0.8, 0, 199, level=1 - alpha, dropout="all").confidence_interval
            assert (lower > 0 or upper < 0) == (p <= alpha)
    assert rmst_test(*data, COPULA, 0.8, 0, 10, dropout="all").confidence_interval == (-np.inf, np.inf)


def test_units_and_labels():
    time, event, second = oracle.trial(1, 50, decimals=1)
    base = rmst_test(time, event, second, COPULA, horizon=1, key=0, dropout="all")
    other = rmst_test(time * 1e200, event, ~second, COPULA, horizon=1e200, key=0, dropout="all")
    assert other.pvalue == base.pvalue
    np.testing.assert_allclose(other.confidence_interval[::-1], np.multiply(base.confidence_interval, -1e200))


def test_the_core_gives_the_same_fields(x64):
    data = oracle.trial(0, 60, decimals=1)
    expected = core.rmst_test(jax.random.key(5), *data, COPULA, horizon=1.5, n_permutations=199, schedule="stream")
    result = rmst_test(*data, COPULA, horizon=1.5, key=5, n_permutations=199, dropout="all")
    for name, value in expected._asdict().items():
        np.testing.assert_allclose(getattr(result, name), value, atol=1e-12, equal_nan=False)


def test_a_horizon_past_the_follow_up_is_refused_with_the_largest_valid_one():
    data = [1, 2, 10 / 3, 4, 9], [1, 0, 0, 1, 1], list("bbbaa")
    with pytest.raises(ValueError, match=r"group 'b'; the largest valid horizon is 3\.3333333333333335"):
        rmst_test(*data, COPULA, horizon=3.4, key=0)
    assert rmst_test(*data, COPULA, horizon=3.3333333333333335, key=0, dropout="all").rmst[0] == 10 / 3
