"""The tests of proportional hazards against R and against their definition."""

import jax
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

import jaxcg
from jaxcg import CopulaCox
from jaxcg.core.copulas.families import make_copula
from jaxcg.models.cox.mending import failing_features
from jaxcg.models.cox.proportional_hazards import FittedHazard, HazardsTest, _weights, trend_scores
from jaxcg.models.cox.risk_sets import CoxRiskSets
from jaxcg.runtime.checks.cohort import Cohort
from tests import oracle
from tests.cox_oracle import (
    PBC,
    THREE,
    TRANSPLANT,
    WITH_STRATA,
    Y,
    proportional_trial,
    subjects,
    timing_trial,
)

pytestmark = pytest.mark.filterwarnings("error")
X = THREE.assign(swollen=PBC.edema > 0)


def assert_is_cox_zph(table, model, expected):
    rows = table[table.model == model]
    for name in ("statistic", "df", "pvalue"):
        assert_allclose(rows[name], expected[name], rtol=1e-7)


@pytest.mark.parametrize(("case", "table", "strata"), [("three", THREE, None), ("strata", X, "swollen")])
def test_tau_zero_is_cox_zph(case, table, strata):
    tests = CopulaCox(strata=strata, ties="breslow").fit(table, Y, TRANSPLANT).proportional_hazards_
    assert tests.feature.tolist() == [*THREE, "all together"] * 2
    assert_is_cox_zph(tests, "event", WITH_STRATA[case])
    assert_is_cox_zph(tests, "drop-out", WITH_STRATA[f"{case}_transplant"])


def test_categories_are_tested_together_as_in_cox_zph():
    table = PBC[["sex", "age"]].assign(swollen=X.swollen, stage=PBC.stage.astype("category"))
    model = CopulaCox(strata=["swollen", "sex"], ties="breslow").fit(table, Y.assign(time=Y.time // 365))
    assert_is_cox_zph(model.proportional_hazards_, "event", WITH_STRATA["two_strata_tied"])


@mp.workdps(200)
def observed_hazard(copula, a, b):
    """a dK/da, from the generator."""
    phi, inverse = oracle.generator(copula)
    step = mp.mpf(10) ** -20
    before, after = (-mp.log(inverse(phi(mp.exp(-a * (1 + side * step))) + phi(mp.exp(-b)))) for side in (-1, 1))
    return float((after - before) / (2 * step))


@pytest.mark.parametrize(
    ("family", "tau"),
    [
        *((family, tau) for family in ("clayton", "frank", "gumbel", "joe") for tau in (0.1, 0.9)),
        ("clayton", -0.1),
        ("frank", -0.8),
    ],
)
def test_the_weights_are_the_observed_hazards_and_compile_nothing(family, tau, caplog):
    copula = make_copula(family, tau)
    hazards = np.array([[1e-4, 0.05, 0.3, 0.4, 3, 1e-3], [2e-4, 0.6, 0.3, 0.1, 2.5, 4]])
    own, other = (FittedHazard(np.zeros(6), np.log(row)) for row in hazards)
    with jax.log_compiles():
        found = _weights(copula, own, other, np.arange(6), np.zeros(6, int))
    assert_allclose(found, [observed_hazard(copula, *map(mp.mpf, pair)) for pair in hazards.T], rtol=1e-8)
    assert "Compiling" not in caplog.text


def scores_by_definition(risk_sets, x, exits, theta, own, other):
    """One exit at a time, with Clayton's dK/da written out."""
    time = risk_sets.cohort.time
    rank = rankdata(time)
    rank = (rank - rank[exits].mean()) / np.ptp(rank[exits])
    score, information = 0, 0
    for i in np.flatnonzero(exits):
        at_risk = (time >= time[i]) & (risk_sets.stratum == risk_sets.stratum[i])
        a, b = (np.exp(model.log_baseline[i] + model.predictor[at_risk]) for model in (own, other))
        weights = a * np.exp(theta * a) / (np.exp(theta * a) + np.exp(theta * b) - 1)
        tied = at_risk & exits & (time == time[i])
        weights *= 1 - (risk_sets.ties == "efron") * tied[at_risk] * tied[:i].sum() / tied.sum()
        z = np.column_stack([x[at_risk], rank[i] * x[at_risk]])
        score = score + np.r_[x[i], rank[i] * x[i]] - np.average(z, axis=0, weights=weights)
        information = information + np.cov(z.T, aweights=weights, bias=True)
    return score, information


@pytest.mark.parametrize(("n_strata", "grid"), [(1, None), (3, None), (3, 20), (200, 20)])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_scores_match_their_definition(n_strata, grid, ties):
    x, time, event, dropout = subjects(1, 700, grid=grid)
    risk_sets = CoxRiskSets(Cohort(time, event, dropout=dropout, stratum=np.arange(700) % n_strata), ties)
    x = x[risk_sets.order]
    log_time = np.log(risk_sets.cohort.time / (grid or 1) + 0.01)
    own, other = FittedHazard(log_time, x @ [0.5, 0]), FittedHazard(log_time, x @ [0, -0.4])
    given = risk_sets, x, risk_sets.cohort.event
    score, information = scores_by_definition(*given, 2, own, other)

    exact = trend_scores(*given, jaxcg.Clayton(theta=2), own, other, n_periods=10**4)
    assert_allclose(exact.score, score, atol=1e-9)
    assert_allclose(exact.information, information, atol=1e-9)
    in_periods = trend_scores(*given, jaxcg.Clayton(theta=2), own, other)
    assert np.abs((in_periods.score - score) / np.sqrt(np.diag(information))).max() < 0.1
    assert_allclose(np.diag(in_periods.information), np.diag(information), rtol=0.02)


def test_at_tau_zero_the_dropout_fails_without_a_warning():
    tests = CopulaCox().fit(*timing_trial(0)).proportional_hazards_.set_index(["model", "feature"])
    assert tests.pvalue["drop-out", "arm"] < 1e-10


def test_an_effect_that_reverses_fails_the_events_test():
    rng = np.random.default_rng(0)
    arm = np.arange(400) % 2
    y = pd.DataFrame({"time": rng.weibull(np.where(arm, 0.5, 2)), "event": True})
    tests = CopulaCox(tau=0.5).fit(pd.DataFrame({"arm": arm}), y).proportional_hazards_
    assert tests.model.tolist() == ["event", "event"]
    assert tests.pvalue.max() < 1e-10


def test_only_the_dropouts_own_columns_are_tested():
    tests = CopulaCox(tau=0.5, dropout_features=["age"]).fit(THREE, Y, TRANSPLANT).proportional_hazards_
    assert tests.query("model == 'drop-out'").feature.tolist() == ["age", "all together"]


def test_an_infinite_coefficient_has_no_test():
    model = CopulaCox(tau=0.5).fit(PBC[["ascites", "bili"]], Y, TRANSPLANT)
    rows = model.proportional_hazards_.query("model == 'drop-out'")
    assert rows.df.tolist() == [0, 1, 1]
    assert rows.pvalue.isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("pvalues", "named"),
    [([0.003, 0.9, 0.01], []), ([0.002, 0.9, 0.01], ["a"]), ([0.02, 0.01, 0.004], ["b"]), ([None, None, None], [])],
)
def test_a_column_fails_after_bonferronis_correction_or_with_the_others(pvalues, named):
    names = "a", "b", "all together"
    tests = [HazardsTest("drop-out", name, 1.0, 1, pvalue) for name, pvalue in zip(names, pvalues, strict=True)]
    assert list(failing_features(tests)) == named


@pytest.mark.slow
def test_a_right_model_passes_where_the_ordinary_check_fails():
    """At tau = 0.75, with 2,000 subjects. The bounds are 2.7 standard deviations or more from what is expected."""
    under_copula, ordinary = [], []
    for seed in range(60):
        data = proportional_trial(seed, 2000, theta=6)
        under_copula.append(CopulaCox(tau=0.75).fit(*data).proportional_hazards_.pvalue.iloc[-1])
        ordinary.append(CopulaCox().fit(*data).proportional_hazards_.pvalue.iloc[-1])
    assert 0.4 < np.mean(under_copula) < 0.6
    assert np.mean(np.less(under_copula, 0.05)) < 0.13
    assert np.mean(np.less(ordinary, 0.05)) > 0.5
