import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sksurv.metrics import concordance_index_censored

from jaxcg import concordance_index

subjects = st.lists(st.tuples(st.integers(0, 6), st.booleans(), st.integers(-9, 9)), min_size=2, max_size=30)


@given(subjects)
def test_equals_the_count_of_pairs(rows):
    pairs = [
        (risk > other_risk) + (risk == other_risk) / 2
        for time, event, risk in rows
        for other_time, other_event, other_risk in rows
        if event and (other_time > time or (other_time == time and not other_event))
    ]
    assume(pairs)
    assert concordance_index(*zip(*rows, strict=True)) == pytest.approx(np.mean(pairs), abs=1e-14)


@pytest.mark.parametrize("distinct_risks", [1, 2, 7, 64, 65, 5000])
def test_equals_scikit_survival_on_tied_data(distinct_risks):
    rng = np.random.default_rng(distinct_risks)
    time, event, risk = rng.integers(1, 30, 800), rng.random(800) < 0.6, rng.integers(0, distinct_risks, 800)
    expected = concordance_index_censored(event, time, risk)[0]
    assert concordance_index(time, event, risk) == pytest.approx(expected, abs=1e-12)


def test_counts_more_pairs_than_32_bits_hold():
    n = 100_000
    time = np.arange(n)
    risk = np.where(time < n // 2, -time, -n)  # the later half is one tie
    tied = (n // 2) * (n // 2 - 1) / 2
    assert concordance_index(time, np.ones(n), risk) == pytest.approx(1 - tied / (n * (n - 1)), abs=1e-12)


def test_only_the_order_of_risks_matters():
    assert concordance_index([1, 2, 3], [1, 1, 1], [3e-12, 2e-12, -np.inf]) == 1


@pytest.mark.parametrize(
    ("event", "risk", "message"),
    [
        ([0, 0, 1], [1, 2, 3], "no pair"),
        ([1, 1, 1], [1, 2], "risk.*3"),
        ([1, 1, 1], [1, np.nan, 2], "risk.*nan"),
        ([1, 1, 1], ["a", "b", "c"], "risk"),
        ([1, 2, 1], [1, 2, 3], "event"),
    ],
)
def test_bad_input(event, risk, message):
    with pytest.raises(ValueError, match=message):
        concordance_index([1, 2, 3], event, risk)
