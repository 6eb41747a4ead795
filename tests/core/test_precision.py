"""The estimator and L1 against the definition in mpmath, over the whole range of tau."""

import jax
import numpy as np
import pytest

from jaxcg import core
from tests import oracle

TAUS = [-0.9, -0.3, -1e-9, 0, 1e-9, 1e-4, 0.25, 0.75, 0.95, 0.99]
COPULAS = [
    family(tau=tau)
    for family in (core.Clayton, core.Frank, core.Gumbel, core.Joe)
    for tau in TAUS
    if tau >= 0 or family in (core.Clayton, core.Frank)
] + [core.Independence()]


def awkward_trial(n):
    """Ties, a long run of censorings, and an event last."""
    time, event, group = oracle.trial(1, n, decimals=2)
    event[(time > 0.7) & (time < 2.5)] = False
    event[time.argmax()] = True
    return time, event, group


def check(time, event, group, copula, tolerance):
    curve = core.copula_graphic(time, event, copula)
    test = core.permutation_test(jax.random.key(0), time, event, group, copula, 63, schedule="stream")
    assert curve.survival.dtype == test.statistic.dtype == test.pvalue.dtype == time.dtype
    assert np.isfinite(curve.standard_error).all()
    assert np.isfinite(test.null_statistics).all()
    np.testing.assert_allclose(curve.survival, oracle.curve(time, event, copula)(curve.time), rtol=0, atol=tolerance)
    np.testing.assert_allclose(test[:2], oracle.l1(time, event, group, copula), rtol=0, atol=tolerance)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
@pytest.mark.slow_cases("Frank|Gumbel|Joe")
def test_float64(copula, x64):
    check(*awkward_trial(1500), copula, 1e-9)


@pytest.mark.parametrize("copula", [copula for copula in COPULAS if copula.tau <= 0.95], ids=repr)
@pytest.mark.slow_cases("Frank|Gumbel|Joe|-0.9")
def test_float32(copula):
    time, event, group = awkward_trial(5000)
    check(time.astype(np.float32), event, group, copula, 1e-4)


@pytest.mark.parametrize("family", [core.Clayton, core.Frank, core.Gumbel, core.Joe])
@pytest.mark.parametrize("tau", [0.1, 0.95])
@pytest.mark.slow_cases("Frank|Gumbel|Joe")
def test_float32_without_ties(family, tau):
    time, event, group = oracle.trial(2, 5000, censored=0.2)
    check(time.astype(np.float32), event, group, family(tau=tau), 1e-4)


def test_float32_times_stay_float32_when_float64_is_enabled(x64):
    time, event, group = awkward_trial(100)
    check(time.astype(np.float32), event, group, core.Frank(tau=0.5), 1e-4)
