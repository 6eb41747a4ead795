"""Groups with few events or none are named, and get no false certainty."""

from pathlib import Path

import numpy as np
import pandas as pd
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
        tipping = jaxcg.tipping_point(*two, [0, 0.5], horizon=10)
        jaxcg.bootstrap_test(*two, Independence(), 10, 0, 19)
    assert len(said) == 3
    assert said[0].filename == __file__
    assert tipping.table.pvalue.isna().all()
    assert "4 are undefined" in repr(tipping)
    assert tipping.plot()


def test_a_small_group_is_named_wherever_the_measured_error_is_over_8_percent():
    measured = pd.read_csv(Path(__file__).parents[2] / "experiments" / "groups" / "small.csv")
    assert measured.tukey.max() > 0.12
    assert measured.unwarned.max() < 0.08
    assert measured.query("tukey > 0.08 or wald > 0.08").warned.min() > 0.95
    time, event, _ = oracle.trial(0, 210)
    with pytest.warns(FewEventsWarning, match="group 2 has too few subjects or events"):
        jaxcg.compare_groups(time, event, np.arange(210) // 100, Independence(), 0.6, 0, n_permutations=9)


@pytest.mark.parametrize(("event", "strata"), [([1, 1, 1, 1], [0, 1, 2, 3]), ([0, 0, 1, 1], None)])
def test_a_logrank_test_that_compares_nothing_says_so(event, strata):
    with pytest.warns(UserWarning, match="nothing could be compared"):
        assert jaxcg.logrank_test([1, 2, 3, 4], event, list("aabb"), strata=strata).pvalue == 1
