"""Long samples take other code paths, in jaxcg and in XLA."""

import numpy as np
import pytest

import jaxcg
from tests import oracle

DATA = TIME, EVENT, SECOND = oracle.trial(0, 100_000, decimals=1)
COPULA = jaxcg.Clayton(tau=0.5)


@pytest.mark.slow
def test_l1():
    result = jaxcg.permutation_test(*DATA, COPULA, key=0, n_permutations=9, dropout="all")
    np.testing.assert_allclose([result.statistic, result.signed_statistic], oracle.l1(*DATA, COPULA), atol=1e-9)


@pytest.mark.slow
def test_rmst():
    result = jaxcg.rmst_test(*DATA, COPULA, horizon=3, key=0, n_permutations=9, dropout="all")
    curves = [jaxcg.copula_graphic(TIME[side], EVENT[side], COPULA, dropout="all") for side in (~SECOND, SECOND)]
    np.testing.assert_allclose(result.rmst, [curve.rmst(3) for curve in curves], atol=1e-9)
    assert result.standard_error == pytest.approx(np.hypot(*(curve.rmst_standard_error(3) for curve in curves)))


@pytest.mark.slow
def test_a_tree():
    y = np.rec.fromarrays([EVENT, TIME * (1 + SECOND)], names="event,time")
    tree = jaxcg.SurvivalTree(tau=0.5, adjust="max_t", n_permutations=19, p_threshold=0.1).fit(
        SECOND[:, None], y, dropout="all"
    )
    assert tree.to_frame().statistic[0] == pytest.approx(oracle.l1(y.time, EVENT, SECOND, COPULA)[0], abs=1e-9)
