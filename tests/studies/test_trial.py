"""Trials as they are run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcg
from jaxcg import Clayton, Independence, Trial

TRIAL = Trial(40, 60, Clayton(tau=0.5), median=12, accrual=18, follow_up=12, dropout_rate=(0.01, 0.03))


@pytest.mark.slow
def test_times_follow_the_stated_distributions():
    trial = Trial(20_000, 20_000, Clayton(tau=0.5), 12, 18, (6, 12), (0.02, 0.06), shape=1.5, delay=4)
    times = np.array([2.0, 6, 10, 16])
    for (_, arm), rate, follow_up, ratio in zip(
        trial.sample(-0.7, key=0).groupby("group"), (0.02, 0.06), (6, 12), (1, np.exp(-0.7)), strict=True
    ):
        early, late = (np.log(2) * (t / 12) ** 1.5 for t in (np.minimum(times, 4), times))
        truths = {"survival": np.exp(-early - ratio * (late - early)), "dropout": np.exp(-rate * times)}
        truths["censoring"] = truths["dropout"] * np.clip((18 + follow_up - times) / 18, 0, 1)
        for of, truth in truths.items():
            curve = jaxcg.copula_graphic(arm.time, arm.event, trial.copula, of=of, dropout=arm.dropout)
            assert (abs(curve(times) - truth) < 4 * curve.standard_error(times)).all()


@pytest.mark.slow
def test_logrank_power_agrees_with_schoenfelds_formula():
    trial = Trial(150, 150, Independence(), median=12, accrual=18, events=200, dropout_rate=0.01)
    row = jaxcg.power_curve(trial, [-0.35], tests=["logrank"], key=0, n_simulations=4000).iloc[0]
    assert row.events == 200
    assert row.power == pytest.approx(stats.norm.cdf(0.35 * np.sqrt(200 / 4) - 1.96), abs=3 * row.se)
    found = jaxcg.sample_size(trial, -0.35, test="logrank", key=0)
    assert found.events == pytest.approx(4 * (1.96 + 0.8416) ** 2 / 0.35**2, rel=0.06)
    assert "drop-outs" in repr(found)


@pytest.mark.slow
def test_an_analysis_waits_for_events_and_follow_up():
    early, late = (
        Trial(50, 50, Independence(), 12, 60, follow_up, events=10).sample(0, key=0) for follow_up in (None, 0)
    )
    assert early.event.sum() == 10 < late.event.sum()
    assert (early.time == 0).any()
    assert (late.time > 0).all()
    with pytest.warns(UserWarning, match="never reaches events = 100"):
        never = Trial(50, 50, Independence(), 12, dropout_rate=1, events=100).sample(0, key=0)
    assert (never.event | never.dropout).all()
    assert np.isfinite(never.time).all()


@pytest.mark.slow
def test_a_study_equals_the_public_tests_on_its_replicates(tmp_path):
    grid = {"n1": 40, "n2": 60, "tau": 0.5, "median": 12, "accrual": 18, "follow_up": 12, "effects": [0, 0.5]}
    settings = {"tests": ["l1", "rmst"], "horizon": 15, "assumed_taus": [0.5], "n_simulations": 5, "n_permutations": 99}
    config = {"kind": "trial", "seed": 2, "save_pvalues": True, "grid": grid | {"dropout_rate": [[0.01, 0.03]]}}
    results = jaxcg.run_study(config | settings, tmp_path)
    curve = jaxcg.power_curve(TRIAL, [0, 0.5], key=2, **settings)
    pd.testing.assert_frame_equal(results[list(curve)], curve)
    saved = pd.read_csv(tmp_path / "replicates.csv").query("effect == 0.5").pvalue.to_numpy().reshape(5, 2)
    frames = [jaxcg.draw_replicate(TRIAL, 0.5, index, key=2) for index in range(5)]
    for data, pvalues in zip(frames, saved, strict=True):
        given = {"key": data.attrs["key"], "n_permutations": 99, "dropout": data.dropout}
        columns = data.time, data.event, data.group, TRIAL.copula
        expected = jaxcg.permutation_test(*columns, **given).pvalue, jaxcg.rmst_test(*columns, 15, **given).pvalue
        assert tuple(pvalues) == pytest.approx(expected)
    means = pd.concat(frames).groupby("group")[["event", "dropout"]].sum() / 5
    assert (
        curve.iloc[-1][["events1", "dropouts1", "events2", "dropouts2"]].tolist() == means.to_numpy().ravel().tolist()
    )


@pytest.mark.slow
def test_a_users_generator_may_return_dropouts():
    def design(key, effect, wrong=False):
        data = jaxcg.core.sample_trial(key, effect, TRIAL.copula, n1=64, n=128, median=1, follow_up=1, dropout_rate=0.5)
        return data._replace(dropout=data.event) if wrong else data

    assert jaxcg.power_curve(design, [0], tests=["logrank"], key=0, n_simulations=1).dropouts[0] == (
        jaxcg.draw_replicate(design, 0, 0, key=0).dropout.sum()
    )
    with pytest.raises(ValueError, match="0 where there is an event"):
        jaxcg.draw_replicate(lambda key, effect: design(key, effect, True), 0, 0, key=0)


@pytest.mark.slow
def test_a_tree_study_with_administrative_censoring(tmp_path):
    grid = {"n": 60, "n_covariates": 6, "block_size": 2, "tau": 0.5, "censoring": 0.0, "administrative": 0.4}
    config = {"kind": "tree", "seed": 1, "n_simulations": 2, "assumed_taus": [0, 0.7], "logrank": False, "grid": grid}
    results = jaxcg.run_study(config, tmp_path)
    assert results.censored[0] > 0.2
    assert results.brier_cge[1] == pytest.approx(results.brier_km[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"median": 0}, "median must be positive"),
        ({"accrual": -1}, "accrual must be at least 0"),
        ({"follow_up": None}, "follow_up, events or both"),
        ({"follow_up": 0, "accrual": 0}, "nobody is followed"),
        ({"events": 101}, "events must be from 1 to 100"),
        ({"dropout_rate": (1, 2, 3)}, "dropout_rate must be one"),
        ({"shape": 0}, "shape must lie"),
    ],
)
def test_bad_trials(change, message):
    with pytest.raises(ValueError, match=message):
        Trial(**vars(TRIAL) | change)
