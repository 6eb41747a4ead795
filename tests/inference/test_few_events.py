"""Groups with few events or none are named, and get no false certainty."""

from functools import partial

import numpy as np
import pytest

import jaxcg
from jaxcg import FewEventsWarning, Independence
from tests import oracle


@pytest.mark.slow
def test_a_group_without_an_event_has_no_variance():
    time = np.r_[np.tile(np.r_[np.linspace(1, 9, 30), [11] * 70], 2), [11] * 5]
    group = np.repeat(list("abc"), [100, 100, 5])
    with pytest.warns(FewEventsWarning, match="group 'c' has no event before the horizon"):
        found = jaxcg.compare_groups(time, time < 10, group, Independence(), 10, 0, n_permutations=9).contrasts
    assert found.pvalue[0] == 1
    assert found.estimate.notna().all()
    assert found.iloc[1:, 2:].isna().all(axis=None)
    two = time[100:], time[100:] < 10, group[100:]
    with pytest.warns(FewEventsWarning, match="group 'c' has no event") as said:
        assert np.isnan(jaxcg.rmst_wald_test(*two, Independence(), 10).pvalue)
        tipping = jaxcg.tipping_point(*two, [0, 0.5], horizon=10, dropout="all")
        assert jaxcg.bootstrap_test(*two, Independence(), 10, 0, 19).band.lower.isna().all()
    assert len(said) == 3
    assert said[0].filename == __file__
    assert tipping.table.pvalue.isna().all()
    assert "4 are undefined" in repr(tipping)
    assert tipping.plot()


@pytest.mark.parametrize(
    "test", [jaxcg.rmst_wald_test, partial(jaxcg.bootstrap_test, key=0)], ids=["wald", "bootstrap"]
)
def test_the_allowance_for_an_unseen_event_does_not_stand_in_for_a_variance(test):
    time, event, group = oracle.trial(0, 60)
    with pytest.warns(FewEventsWarning, match="group True has no event") as said:
        result = test(time, event & ~group, group, jaxcg.Clayton(tau=0.5), 0.8, dropout=~event)
    assert len(said) == 1
    assert np.isnan(result.pvalue)
    assert "none, since group True has no event before the horizon" in repr(result)
    assert result.plot()


@pytest.mark.parametrize(("event", "strata"), [([1, 1, 1, 1], [0, 1, 2, 3]), ([0, 0, 1, 1], None)])
def test_a_logrank_test_that_compares_nothing_says_so(event, strata):
    with pytest.warns(UserWarning, match="nothing could be compared"):
        assert jaxcg.logrank_test([1, 2, 3, 4], event, list("aabb"), strata=strata).pvalue == 1


@pytest.mark.filterwarnings("error")
def test_few_events_are_pointed_out_only_beside_a_much_larger_group():
    def wald(n_large):
        time = np.r_[np.arange(1, 26), np.linspace(0.5, 30, n_large)]
        return jaxcg.rmst_wald_test(time, time < 5, np.arange(len(time)) >= 25, jaxcg.Independence(), 20)

    assert wald(40).pvalue > 0
    with pytest.warns(jaxcg.FewEventsWarning, match="group False has under 10 events"):
        wald(400)
