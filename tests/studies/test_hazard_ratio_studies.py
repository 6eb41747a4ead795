"""The hazard ratio's test in power curves, sample sizes and configs, and one-sided plans that face the wrong way."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcg
from jaxcg.studies.kinds.config import parse_config

COPULA = jaxcg.Clayton(tau=0.5)
TRIAL = jaxcg.Trial(50, 50, COPULA, median=12, follow_up=24, dropout_rate=(0.01, 0.04))


@pytest.mark.parametrize(
    "hypothesis", [{}, {"alternative": "less", "null_hazard_ratio": 1.3}], ids=["two-sided", "margin"]
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcg.FewEventsWarning")
def test_a_configs_p_values_are_those_of_the_test_on_its_replicates(hypothesis, tmp_path):
    grid = {"n1": 50, "tau": 0.5, "median": 12, "follow_up": 24, "dropout_rate": [[0.01, 0.04]], "effects": -0.5}
    config = {
        "format": 2,
        "kind": "trial",
        "seed": 0,
        "n_simulations": 8,
        "tests": "hazard_ratio",
        "assumed_taus": [-0.5, 0.5],
    }
    table = jaxcg.run_study(config | hypothesis | {"save_pvalues": True, "grid": grid}, tmp_path)
    saved = pd.read_csv(tmp_path / "replicates.csv")
    favours_second = 0
    for row in saved.itertuples():
        data = jaxcg.draw_replicate(TRIAL, -0.5, row.replicate, key=0)
        copula = jaxcg.Clayton(tau=row.assumed_tau)
        result = jaxcg.hazard_ratio_test(data.time, data.event, data.group, copula, data.dropout, **hypothesis)
        assert row.pvalue == pytest.approx(result.pvalue, rel=1e-8)
        favours_second += result.pvalue <= 0.05 and result.hazard_ratio < result.null_hazard_ratio
    assert 8 * table.favours2.sum() == favours_second > 0


@pytest.mark.slow
def test_it_keeps_its_level_where_the_ordinary_cox_model_fails():
    ordinary, corrected = jaxcg.power_curve(TRIAL, [0], [0, 0.5], ["hazard_ratio"], key=0, n_simulations=2000).power
    chance = 3 * math.sqrt(0.05 * 0.95 / 2000)
    assert abs(corrected - 0.05) < chance
    assert ordinary > 0.05 + 2 * chance


@pytest.mark.slow
def test_the_size_without_drop_out_has_schoenfelds_events():
    trial = jaxcg.Trial(50, 50, COPULA, median=12, follow_up=24)
    found = jaxcg.sample_size(trial, math.log(0.6), test="hazard_ratio", key=0)
    events = 4 * (stats.norm.ppf([0.975, 0.8]).sum() / math.log(0.6)) ** 2
    assert found.events == pytest.approx(events, rel=0.08)


@pytest.mark.slow
def test_one_run_tests_the_non_inferiority_of_both_measures_if_each_has_its_null():
    def powers(tests, **nulls):
        return jaxcg.power_curve(
            TRIAL, [0], [0.5], tests, key=0, n_simulations=100, alternative="less", **nulls
        ).power.tolist()

    ratio, area = {"null_hazard_ratio": 1.5}, {"horizon": 12, "margin": 2}
    assert powers(["hazard_ratio", "rmst_wald"], **ratio, **area) == powers(["hazard_ratio"], **ratio) + powers(
        ["rmst_wald"], **area
    )
    with pytest.raises(ValueError, match="the rmst_wald test takes none"):
        powers(["hazard_ratio", "rmst_wald"], **ratio, horizon=12)


def test_a_config_of_format_1_keeps_its_default_tests_and_its_logarithmic_margin():
    grid = {"n1": 50, "tau": 0.5, "censoring": 0.2, "effects": 0}
    config = {"seed": 0, "n_simulations": 8, "assumed_taus": 0.5, "grid": grid}
    assert parse_config(config).tests == parse_config(config | {"format": 1}).tests == ["l1", "logrank"]
    assert parse_config(config | {"format": 2}).tests == ["hazard_ratio", "logrank"]
    config |= {"tests": "hazard_ratio", "margin": 0.25}
    assert (parse_config(config).null_hazard_ratio, parse_config(config).margin) == (math.exp(0.25), 0)
    with pytest.raises(ValueError, match="null_hazard_ratio"):
        parse_config(config | {"format": 2})


def plan(ratio, **settings):
    return jaxcg.sample_size(TRIAL, np.log(ratio), key=0, n_simulations=200, max_size=60, **settings)


@pytest.mark.parametrize(
    ("ratio", "settings"),
    [
        (0.7, {"test": "rmst_wald", "horizon": 18, "alternative": "greater"}),
        (1.5, {"test": "rmst", "horizon": 18, "alternative": "less"}),
        (1.0, {"test": "rmst_wald", "horizon": 18, "alternative": "greater", "margin": 2}),
        (0.2, {"test": "hazard_ratio", "alternative": "greater"}),  # so plainly that the first pilot shows it
        (1.6, {"test": "hazard_ratio", "alternative": "less", "null_hazard_ratio": 1.3}),
    ],
)
@pytest.mark.slow
def test_a_one_sided_plan_says_when_the_effect_lies_on_the_other_side(ratio, settings):
    other = {"greater": "less", "less": "greater"}[settings["alternative"]]
    with pytest.raises(ValueError, match=f"the effect lies on the other side.* Use the alternative '{other}'"):
        plan(ratio, **settings)


@pytest.mark.slow
def test_a_small_effect_on_the_right_side_of_the_margin_still_needs_more_subjects():
    with pytest.raises(ValueError, match="Raise max_size"):
        plan(1.2, test="hazard_ratio", alternative="less", null_hazard_ratio=1.3)
