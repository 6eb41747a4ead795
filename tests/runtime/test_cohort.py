"""The subjects' order and their merged times, against plain definitions. A seed's permutations rest on both."""

import numpy as np
import pytest

from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.times import merge_ties
from jaxcg.runtime.checks.values import SAME_TIME


@pytest.mark.parametrize("n", [0, 1, 2, 17, 3000])
@pytest.mark.parametrize("distinct_times", [1, 5, 10**9])
@pytest.mark.parametrize("groups", [0, 2, 7])
def test_the_order_is_a_stable_sort_by_time_exit_and_group(n, distinct_times, groups):
    rng = np.random.default_rng([n, distinct_times, groups])
    time, exit_kind = rng.integers(0, distinct_times, n) / 7, rng.integers(0, 3, n)
    group = rng.integers(0, max(groups, 1), n)
    cohort = Cohort(time, exit_kind == 0, dropout=exit_kind == 1)
    if groups:
        cohort = cohort._replace(group=group, labels=tuple(range(groups)))
    expected = sorted(range(n), key=lambda row: (time[row], exit_kind[row], group[row]))
    assert cohort.order().tolist() == expected


@pytest.mark.parametrize("seed", range(5))
def test_each_run_of_close_times_becomes_its_earliest(seed):
    rng = np.random.default_rng(seed)
    times = rng.integers(0, 20, 200) * (1 + 0.4 * SAME_TIME * rng.integers(0, 12, 200))
    earliest, previous = {}, None
    for time in sorted(set(times)):
        if previous is not None and time - previous <= SAME_TIME * time:
            earliest[time] = earliest[previous]
        else:
            earliest[time] = time
        previous = time
    assert 20 < len(set(earliest.values())) < len(earliest)  # some runs merge, and some gaps are too wide
    assert merge_ties(times).tolist() == [earliest[time] for time in times]
