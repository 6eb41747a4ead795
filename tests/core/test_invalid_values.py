"""Compiled code cannot raise an error, so values that are no outcome give NaN."""

import jax
import numpy as np
import pytest

from jaxcg import core
from tests import oracle

COPULA = core.Clayton(tau=0.5)
TIME, EVENT, GROUP, DROPOUT = (column.astype(np.float32) for column in oracle.three_way(0, 40))
STRATA = np.arange(40) % 2
FIRST = np.arange(40) == 0


def key():
    return jax.random.key(0)


# Each takes the time, event, group and dropout, and returns some of its results.
CALLS = {
    "curve": lambda t, e, g, d: core.copula_graphic(t, e, COPULA, dropout=d).at(np.array([-1, 0.5])),
    "area": lambda t, e, g, d: core.restricted_mean(t, e, COPULA, 0.5, d),
    "band": lambda t, e, g, d: [part[0] for part in core.confidence_band(key(), t, e, COPULA, 0.5, 19, dropout=d)],
    "cox": lambda t, e, g, d: core.cox(GROUP, t, e, COPULA, dropout=d)[:2],
    "l1": lambda t, e, g, d: core.l1_distance(t, e, g, COPULA, dropout=d),
    "permutation": lambda t, e, g, d: core.permutation_test(key(), t, e, g, COPULA, 19, dropout=d),
    "rmst": lambda t, e, g, d: core.rmst_test(key(), t, e, g, COPULA, 0.5, 19, dropout=d, strata=STRATA, n_strata=2),
    "groups": lambda t, e, g, d: core.compare_groups(key(), t, e, g, COPULA, 0.5, 2, 19, dropout=d),
    "bootstrap": lambda t, e, g, d: core.bootstrap_test(key(), t, e, g, COPULA, 0.5, 19, dropout=d)[:4],
    "logrank": lambda t, e, g, d: core.logrank_test(t, e, g),
    "stratified logrank": lambda t, e, g, d: core.logrank_test(t, e, g, strata=STRATA),
    "ratio": lambda t, e, g, d: core.hazard_ratio(t, e, g, COPULA, d),
    "stratified ratio": lambda t, e, g, d: core.hazard_ratio(t, e, g, COPULA, d, STRATA),
}


def numbers(result):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(result)])


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow_cases("band|cox|l1|permutation|rmst|groups|bootstrap|ratio|stratified")
def test_what_is_no_outcome_gives_nan(name):
    call = CALLS[name]
    assert np.isfinite(numbers(call(TIME, EVENT, GROUP, DROPOUT))).all()
    wrong = [(TIME, EVENT + 1, GROUP, DROPOUT), (TIME, np.where(FIRST, np.nan, EVENT), GROUP, DROPOUT)]
    wrong += [(np.where(FIRST, value, TIME), EVENT, GROUP, DROPOUT) for value in (np.nan, -1)]
    if "logrank" not in name:
        wrong.append((TIME, EVENT, GROUP, 2 * DROPOUT))
    if name not in ("curve", "area", "band", "cox"):
        wrong.append((TIME, EVENT, np.where(FIRST, 2, GROUP), DROPOUT))
    for data in wrong:
        assert np.isnan(numbers(call(*data))).all()


def test_rows_that_do_not_count_may_hold_anything():
    padded = (np.append(column, np.float32("nan")) for column in (TIME, EVENT, GROUP))
    assert core.logrank_test(*padded, 40).pvalue == pytest.approx(core.logrank_test(TIME, EVENT, GROUP).pvalue)


def test_a_curve_is_nan_past_its_follow_up_unless_it_has_reached_0():
    for last_event, expected in ((0, [0.5, np.nan]), (1, [0, 0])):
        found = core.copula_graphic(np.array([1.0, 12]), np.array([1, last_event]), COPULA).at(np.array([12, 60]))
        np.testing.assert_allclose(found.estimate, expected, atol=1e-6)
        assert (np.isnan(found.standard_error) == np.isnan(expected)).all()
