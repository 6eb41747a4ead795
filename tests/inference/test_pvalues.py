"""P-values as they are printed, and as they agree with the intervals."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jaxcg
from jaxcg import Independence
from tests import oracle


def test_a_pvalue_is_never_printed_as_0():
    time = np.arange(1, 3001)
    assert "< 1e-300" in repr(jaxcg.logrank_test(time, time > 0, time > 1500))


@given(oracle.small_trials(8), st.sampled_from([0.5, 0.8, 0.95]))
def test_the_interval_excludes_0_just_when_p_is_small(data, level):
    tied = [9, 9, 9, 9, 2, 4, 6, 9], [0, 0, 0, 0, 1, 1, 1, 0], [0] * 4 + [1] * 4
    for time, event, group in (tied, (data[0] + 1, *data[1:])):
        horizon = min(max(np.compress(np.equal(group, side), time)) for side in (0, 1))
        result = jaxcg.rmst_test(time, event, group, Independence(), horizon, 0, level=level)
        lower, upper = result.confidence_interval
        assert (lower > 0 or upper < 0) == (result.pvalue <= round(1 - level, 9))
