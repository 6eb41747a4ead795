"""Dependence is assumed only if `dropout` says who dropped out, and a result repeats that "all" did."""

import pytest

import jaxcg
from tests import oracle

TIME, EVENT, GROUP, DROPOUT = oracle.three_way(0, 120)
TWO = TIME, EVENT, GROUP
NOTE = "every censoring counts as a drop-out"
CALLS = {
    "curve": lambda copula, **flags: jaxcg.copula_graphic(TIME, EVENT, copula, **flags),
    "l1": lambda copula, **flags: jaxcg.permutation_test(*TWO, copula, 0, 20, **flags),
    "rmst": lambda copula, **flags: jaxcg.rmst_test(*TWO, copula, 1, 0, 20, **flags),
    "wald": lambda copula, **flags: jaxcg.rmst_wald_test(*TWO, copula, 1, **flags),
    "bootstrap": lambda copula, **flags: jaxcg.bootstrap_test(*TWO, copula, 1, 0, 20, **flags),
    "groups": lambda copula, **flags: jaxcg.compare_groups(*TWO, copula, 1, 0, n_permutations=20, **flags),
    "hazard_ratio": lambda copula, **flags: jaxcg.hazard_ratio_test(*TWO, (jaxcg.Independence(), copula), **flags),
    "sensitivity": lambda copula, **flags: jaxcg.sensitivity(*TWO, [copula.tau], method="hazard_ratio", **flags),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow_cases("l1|rmst|bootstrap|groups")
def test_a_result_says_so_just_when_it_matters(name):
    call = CALLS[name]
    with pytest.raises(ValueError, match="nothing says who dropped out"):
        call(jaxcg.Clayton(tau=0.25))
    assert NOTE in repr(call(jaxcg.Clayton(tau=0.25), dropout="all"))
    assert NOTE not in repr(call(jaxcg.Clayton(tau=0)))
    assert NOTE not in repr(call(jaxcg.Clayton(tau=0.25), dropout=DROPOUT))


@pytest.mark.filterwarnings("ignore::jaxcg.FewEventsWarning")
def test_a_tipping_point_says_so_for_its_thresholds_whatever_its_grid():
    with pytest.raises(ValueError, match="nothing says who dropped out"):
        jaxcg.tipping_point(*TWO, [0])
    assert NOTE in repr(jaxcg.tipping_point(*TWO, [0], dropout="all"))
    assert NOTE not in repr(jaxcg.tipping_point(*TWO, [0], dropout=DROPOUT))


def test_all_stands_for_a_flag_on_every_censoring_and_is_needless_without_any():
    copula = jaxcg.Clayton(tau=0.5)
    by_word, by_flags = (jaxcg.copula_graphic(TIME, EVENT, copula, dropout=dropout) for dropout in ("all", ~EVENT))
    assert by_word.survival == pytest.approx(by_flags.survival)
    assert jaxcg.copula_graphic([1, 2], [1, 1], copula).survival == pytest.approx([0.5, 0])
    with pytest.raises(ValueError, match="or be 'all'; got 'none'"):
        jaxcg.copula_graphic(TIME, EVENT, copula, dropout="none")


def test_the_logrank_test_assumes_no_dependence():
    assert NOTE not in repr(jaxcg.logrank_test(*TWO))
