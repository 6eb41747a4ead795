"""Trials with pieces, cure, strata, a copula for each arm and interim looks."""

import json
import math
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jaxcg
from jaxcg import Clayton, Frank, Gumbel, Independence, Trial
from jaxcg.core.sampling.uniforms import subject_uniforms
from jaxcg.inference.comparisons.choice import make_tests
from jaxcg.studies.designs.trial import _protocol
from jaxcg.studies.power.looks import plan_looks
from tests import own_families
from tests.cli.runner import invoke

TRIAL = Trial(
    80,
    120,
    (Clayton(tau=0.5), Clayton(tau=0.25)),
    hazard=[(0, 0.1), (6, 0.05)],
    cured=0.1,
    delay=1,
    strata=[(0.6, 1.0), (0.4, 1.8)],
    accrual_rate=[(0, 4), (6, 10)],
    dropout_share=(0.05, 0.15),
    events=[40, 80, 120],
)
LOOKS = {"alternative": "less", "alpha": 0.025, "spending": "pocock", "futility": [1.0, 0.8]}
EFFECT = math.log(0.6)


def enlarged(trial, times, **changes):
    """The same trial with so many times the patients, who enter so many times as fast."""
    rates = trial.accrual_rate and [(start, times * rate) for start, rate in trial.accrual_rate]
    events = trial.events and (times * np.array(trial.events)).tolist()
    return replace(trial, n1=times * trial.n1, n2=times * trial.n2, accrual_rate=rates, events=events, **changes)


def test_the_fast_uniforms_are_those_of_jax(x64):
    key = jax.random.key(2**40 + 7)
    expected = [jax.random.uniform(jax.random.fold_in(key, row), (4,)) for row in range(5)]
    np.testing.assert_array_equal(np.transpose(subject_uniforms(key, 5, 4)), expected)


@pytest.mark.slow
def test_entry_and_survival_follow_the_stated_curves():
    trial = enlarged(TRIAL, 400, dropout_share=None, dropout_rate=(0.01, 0.03))
    data = trial.sample(EFFECT, key=0)
    assert data.event.sum() == 48_000
    assert pd.crosstab(data.group, data.stratum).to_numpy().tolist() == [[19_200, 12_800], [28_800, 19_200]]
    # Accrual has brought 24 of the 200 by month 6, and the rest 17.6 months later.
    assert stats.kstest(data.entry, lambda t: np.interp(t, [0, 6, 23.6], [0, 0.12, 1])).pvalue > 0.001

    def control(t):
        return 0.1 + 0.9 * np.exp(-0.1 * np.minimum(t, 6) - 0.05 * np.maximum(t - 6, 0))

    times = np.array([0.5, 3, 8, 16])
    for (group, stratum), rows in data.groupby(["group", "stratum"]):
        early = control(np.minimum(times, 1))
        truth = (early * (control(times) / early) ** (1, 0.6)[group - 1]) ** (1, 1.8)[stratum - 1]
        curve = jaxcg.copula_graphic(rows.time, rows.event, trial.copula[group - 1], dropout=rows.dropout)
        assert (abs(curve(times) - truth) < 4 * curve.standard_error(times)).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"copula": Clayton(tau=0.9), "strata": None},
        {"copula": (Gumbel(tau=0.5), Frank(tau=-0.4)), "events": None, "follow_up": (6, 12)},
        {"copula": Clayton(tau=-0.5), "events": 30},  # which comes before accrual ends
        {"copula": Independence(), "accrual_rate": None, "hazard": None, "median": 9, "shape": 0.5, "cured": 0},
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_stated_share_of_the_enrolled_is_seen_to_drop_out(changes):
    data = enlarged(replace(TRIAL, **changes), 1000).sample(0, key=0).query("time > 0")
    for (_, arm), share in zip(data.groupby("group"), (0.05, 0.15), strict=True):
        assert arm.dropout.mean() == pytest.approx(share, abs=4 * math.sqrt(share * (1 - share) / len(arm)))


def test_a_hazard_that_ends_leaves_the_events_of_its_definition():
    trial = Trial(5000, 5000, Clayton(tau=0.3), hazard=[(0, 0.04), (12, 0)], events=3717)
    assert trial._expected_events(0, ever=True) == pytest.approx(-10_000 * math.expm1(-0.48))


@pytest.mark.parametrize(("n_strata", "tau", "events"), [(1, 0.9, 10), (20, 0.6, 100)])
@pytest.mark.slow
def test_patients_who_have_not_entered_do_not_make_a_stratum_larger(n_strata, tau, events):
    strata = [(1 / n_strata, 1)] * n_strata
    trial = Trial(300, 300, Clayton(tau=tau), 6, 60, strata=strata, dropout_rate=0.15, events=events)
    data = trial.sample(0, key=0)
    with pytest.warns(jaxcg.FewEventsWarning):
        for rows in (data, data[data.time > 0]):
            given = (
                rows.time,
                rows.event,
                rows.group,
                trial.copula,
                rows.dropout,
                rows.stratum if n_strata > 1 else None,
            )
            assert math.isnan(jaxcg.hazard_ratio_test(*given).hazard_ratio)


def by_hand(data, test, settings):
    """Follow one trial from look to look with the public tests."""
    critical = jaxcg.boundaries(TRIAL.events, settings["alpha"], "less", settings["spending"])
    dates = np.sort((data.entry + data.time)[data.event])[np.array(TRIAL.events) - 1]
    for look, (date, z, bound) in enumerate(zip(dates, critical, [*settings["futility"], 0], strict=True), 1):
        rows = data[data.entry < date]
        is_over = rows.entry + rows.time <= date
        columns = rows.time.where(is_over, date - rows.entry), rows.event & is_over, rows.group
        given = {"dropout": rows.dropout & is_over, "strata": rows.stratum, "alternative": "less"}
        if test == "logrank":
            result = jaxcg.logrank_test(*columns, **given)
            excess = result.events[1] - result.expected[1]
            ratio = math.exp(result.signed_statistic**2 / excess)
        else:
            result = jaxcg.hazard_ratio_test(*columns, TRIAL.copula, **given)
            ratio = result.hazard_ratio
        rejects = result.pvalue <= stats.norm.sf(z)
        if rejects or ratio > bound:
            found = {f"efficacy_{k}": rejects and k == look for k in (1, 2, 3)}
            found |= {f"futility_{k}": not rejects and k == look for k in (1, 2)}
            found |= {f"time_{k}": dates[k - 1] for k in (1, 2, 3)}
            seen = {"enrolled": len(rows), "events2": result.events[1], "dropouts1": result.dropouts[0]}
            return found | seen | {"power": rejects, "duration": date}


@pytest.fixture(scope="module")
def table():
    return jaxcg.power_curve(TRIAL, [EFFECT], key=0, n_simulations=40, **LOOKS)


def test_a_power_curve_equals_the_public_tests_at_each_look(table):
    trials = [jaxcg.draw_replicate(TRIAL, EFFECT, number, key=0) for number in range(40)]
    assert table.assumed_tau[0] == (0.5, 0.25)
    for _, row in table.iterrows():
        means = pd.DataFrame([by_hand(data, row.test, LOOKS) for data in trials]).mean()
        assert means.min() > 0  # Every way to stop has occurred.
        assert row[means.index].to_dict() == pytest.approx(means.to_dict(), rel=1e-6)


def test_an_effect_that_cures_too_many_for_the_planned_events_warns_and_ends():
    with pytest.warns(UserWarning, match="100% of a scenario's trials never reach the planned events"):
        found = jaxcg.power_curve(TRIAL, [-6], key=0, n_simulations=40, **LOOKS | {"spending": [0, 0, 0.025]})
    assert (found.events < 120).all()
    assert (found.time_3 > found.time_1).all()
    assert np.isfinite(found.duration).all()


@pytest.mark.slow
def test_batches_workers_and_the_gpus_schedule_change_nothing(table, gpu_schedule):
    settings = {"key": 0, "n_simulations": 40, **LOOKS}
    other = jaxcg.power_curve(TRIAL, [EFFECT], batch_size=7, workers=1, **settings)
    pd.testing.assert_frame_equal(other, table, check_exact=True)
    with gpu_schedule():
        pd.testing.assert_frame_equal(jaxcg.power_curve(TRIAL, [EFFECT], **settings), table, rtol=1e-6)


def test_a_config_resumes_to_the_same_table(table, tmp_path):
    grid = {
        "n1": 80,
        "n2": 120,
        "tau": [[0.5, 0.25]],
        "hazard": [[0, 0.1], [6, 0.05]],
        "cured": 0.1,
        "delay": 1,
        "strata": [[0.6, 1.0], [0.4, 1.8]],
        "accrual_rate": [[0, 4], [6, 10]],
        "dropout_share": [[0.05, 0.15]],
        "events": [[40, 80, 120]],
        "effects": EFFECT,
    }
    config = {"format": 2, "kind": "trial", "seed": 0, "grid": grid, "save_pvalues": True, **LOOKS}
    jaxcg.run_study(config | {"n_simulations": 15}, tmp_path)
    results = jaxcg.run_study(config | {"n_simulations": 40}, tmp_path)
    pd.testing.assert_frame_equal(results[list(table)], table, check_exact=True)
    assert results.loc[0, ["tau2", "interim_events", "target_events"]].tolist() == [0.25, "[40, 80]", 120]
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == 80


@pytest.mark.slow
def test_walds_rmst_test_takes_each_arms_copula():
    trial = replace(TRIAL, strata=None, events=120)
    data = jaxcg.draw_replicate(trial, EFFECT, 0, key=0)
    pvalue = jaxcg.rmst_wald_test(data.time, data.event, data.group, trial.copula, 12, dropout=data.dropout).pvalue
    for factor in (1 - 1e-8, 1 + 1e-8):
        settings = {"tests": ["rmst_wald"], "horizon": 12, "alpha": pvalue * factor}
        assert jaxcg.power_curve(trial, [EFFECT], key=0, n_simulations=1, **settings).power[0] == (factor > 1)


@pytest.mark.slow
def test_dask_gives_the_same_table(table):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        found = jaxcg.power_curve(TRIAL, [EFFECT], key=0, n_simulations=40, client=client, **LOOKS)
    pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.slow
def test_a_users_clayton_plans_as_ours(table):
    trial = replace(TRIAL, copula=[own_families.Clayton(tau=copula.tau) for copula in TRIAL.copula])
    ours, theirs = (np.array(_protocol(design).dropout_rate) for design in (TRIAL, trial))
    np.testing.assert_allclose(theirs, ours, rtol=1e-5)
    found = jaxcg.power_curve(TRIAL, [EFFECT], key=0, n_simulations=40, assumed_copula=own_families.Clayton, **LOOKS)
    pd.testing.assert_frame_equal(found, table)
    level = jaxcg.power_curve(trial, [0], tests=["hazard_ratio"], key=0, n_simulations=1000).power[0]
    assert level == pytest.approx(0.05, abs=4 * math.sqrt(0.05 * 0.95 / 1000))


@pytest.mark.parametrize("arm", [3, 1500, 12_000])
@pytest.mark.slow
def test_every_trial_has_just_its_planned_events_at_any_size(arm):
    trial = Trial(arm, arm, Clayton(tau=0.5), 12, 18, shape=1.3, delay=2, events=arm)
    row = jaxcg.power_curve(trial, [-0.1], tests=["logrank"], key=0, n_simulations=200).iloc[0]
    assert (row.events, row.short_of_events) == (arm, 0)
    if arm > 3:
        data = jaxcg.draw_replicate(trial, -0.1, 0, key=0)
        pvalue = jaxcg.hazard_ratio_test(data.time, data.event, data.group, trial.copula, data.dropout).pvalue
        for factor in (1 - 1e-9, 1 + 1e-9):
            found = jaxcg.power_curve(trial, [-0.1], key=0, n_simulations=1, alpha=pvalue * factor)
            assert found.power[0] == (factor > 1)


@pytest.mark.slow
def test_three_looks_keep_their_level_under_unequal_dependent_dropout():
    trial = enlarged(TRIAL, 3, dropout_share=(0.05, 0.25))
    settings = {"key": 0, "n_simulations": 20_000, "alpha": 0.025, "alternative": "less"}
    corrected, ordinary = jaxcg.power_curve(trial, [0], **settings).power
    assert 0.02 <= corrected <= 0.03 < ordinary


def information(effect, deaths):
    """The design below has this information on the log hazard ratio, in the limit, when so many have died."""
    hazards = np.log(2) / 12 * np.exp([0, effect])

    def death_rates(time, date):
        followed = np.clip((date - time) / 18, 0, 1)
        return 150 * followed * hazards * np.exp(-(hazards + np.array([0.005, 0.03])) * time)

    def total(summand, date):
        return integrate.quad(lambda time: summand(death_rates(time, date)), 0, date, points=[max(date - 18, 0)])[0]

    date = optimize.brentq(lambda date: total(np.sum, date) - deaths, 1, 100)
    return total(lambda rates: rates.prod() / rates.sum(), date)


@pytest.mark.slow
def test_two_sided_looks_have_their_asymptotic_level_and_power_under_independence():
    trial = Trial(150, 150, Independence(), median=12, accrual=18, dropout_rate=(0.005, 0.03), events=[60, 120, 180])
    boundaries = jaxcg.boundaries(trial.events)
    table = jaxcg.power_curve(trial, [0, math.log(0.65)], tests=["hazard_ratio"], key=0, n_simulations=4000)
    for effect, found in zip(table.effect, table.power, strict=True):
        known = np.array([information(effect, deaths) for deaths in trial.events])
        correlation = np.sqrt(np.minimum.outer(known, known) / np.maximum.outer(known, known))
        statistics = stats.multivariate_normal(effect * np.sqrt(known), correlation, seed=0)
        expected = 1 - statistics.cdf(boundaries, lower_limit=-boundaries)
        assert found == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / 4000))


@pytest.mark.parametrize(("events", "bound"), [((12, 24), 0.4), ((4000, 8000), 0.8), ((150, 380), 5.0)])
def test_a_strict_futility_bound_is_taken_where_it_can_be_meant(events, bound):
    (test,) = make_tests("tests", ["hazard_ratio"], alternative="less")
    assert plan_looks(events, 0.025, test, "obrien_fleming", [bound])[0].futility == bound


@pytest.mark.slow
def test_futility_is_mirrored_when_a_greater_hazard_is_sought():
    trial = Trial(100, 100, Independence(), median=12, events=[60, 120])
    settings = {"tests": ["hazard_ratio"], "key": 0, "n_simulations": 4000, "alternative": "greater"}
    row = jaxcg.power_curve(trial, [0], futility=[0.9], null_hazard_ratio=0.7, **settings).iloc[0]
    expected = stats.norm.cdf(math.log(0.9) * math.sqrt(60 / 4))
    assert row.futility_1 == pytest.approx(expected, abs=4 * math.sqrt(0.25 / 4000))


@pytest.mark.slow
def test_a_users_generator_may_return_strata_and_ties():
    def design(key, effect):
        data = jaxcg.core.sample_trial(
            key, effect, Clayton(tau=0.5), n1=50, n=100, median=6, follow_up=12, dropout_rate=0.05
        )
        stratum = jax.numpy.arange(100) % 3
        return jax.numpy.ceil(data.time * (1 + stratum)), data.event, data.group, data.dropout, stratum

    data = jaxcg.draw_replicate(design, 0.5, 0, key=0)
    columns, given = (data.time, data.event, data.group), {"strata": data.stratum, "dropout": data.dropout}
    pvalues = {
        "hazard_ratio": jaxcg.hazard_ratio_test(*columns, Clayton(tau=0.5), **given).pvalue,
        "logrank": jaxcg.logrank_test(*columns, **given).pvalue,
    }
    for test, pvalue in pvalues.items():
        for factor in (1 - 1e-9, 1 + 1e-9):
            found = jaxcg.power_curve(design, [0.5], [0.5], [test], key=0, n_simulations=1, alpha=pvalue * factor)
            assert found.power[0] == (factor > 1)


@pytest.mark.slow
def test_events_for_given_patients_agree_with_schoenfeld():
    trial = Trial(250, 250, Independence(), median=12, accrual=18, follow_up=6)
    found = jaxcg.sample_size(trial, math.log(0.7), solve_for="events", key=0, n_simulations=4000)
    low, high = found.events_interval
    assert (found.n1, found.n2, found.events) == (250, 250, found.target_events)
    assert low < found.target_events < high
    assert found.target_events == pytest.approx(4 * (1.96 + 0.8416) ** 2 / math.log(0.7) ** 2, rel=0.04)
    # By the date d, an arm with the hazard h has had this share of events.
    shares = [
        1 - math.exp(-h * found.duration) * math.expm1(18 * h) / (18 * h) for h in np.log(2) / 12 * np.array([1, 0.7])
    ]
    assert 250 * sum(shares) == pytest.approx(found.target_events, rel=0.005)
    assert found.plot().get_xlabel() == "Events"
    with pytest.raises(ValueError, match="more patients"):
        jaxcg.sample_size(trial, math.log(0.9), solve_for="events", key=0)


@pytest.mark.parametrize("solve_for", ["patients", "events"])
@pytest.mark.slow
def test_a_size_with_looks_has_its_power(solve_for):
    settings = {"alternative": "less", "alpha": 0.025, "futility": [1.2, None]}
    trial = enlarged(TRIAL, 2)
    found = jaxcg.sample_size(trial, EFFECT, solve_for=solve_for, key=0, **settings)
    planned = replace(trial, n1=found.n1, n2=found.n2, events=found.looks.events.tolist())
    assert np.array(planned.events) / found.target_events == pytest.approx([1 / 3, 2 / 3, 1], abs=0.01)
    assert found.looks.boundary.tolist() == jaxcg.boundaries(planned.events, 0.025, "less").tolist()
    power = jaxcg.power_curve(planned, [EFFECT], tests=["hazard_ratio"], key=1, n_simulations=10_000, **settings).power
    assert power[0] == pytest.approx(0.8, abs=4 * math.sqrt(0.16 / 5000 + 0.16 / 10_000))


@pytest.mark.slow
def test_the_command_plans_the_same_trial():
    flags = (
        "sample-size --hazard-ratio 0.4 --n1 80 --n2 120 --tau 0.5 0.25 --hazard 0:0.1 6:0.05 --cured 0.1 --delay 1 "
        "--strata 0.6:1 0.4:1.8 --accrual-rate 0:4 6:10 --dropout-share 0.05 0.15 --events 40 80 120 "
        "--alternative less --spending 0.001 0.01 0.025 --futility 1.2 inf --solve-for events --simulations 200"
    )
    settings = {"alternative": "less", "spending": [0.001, 0.01, 0.025], "futility": [1.2, None], "n_simulations": 200}
    expected = jaxcg.sample_size(TRIAL, math.log(0.4), key=0, solve_for="events", **settings)
    found = json.loads(invoke(f"{flags} --json").stdout)
    assert [found[name] for name in ("target_events", "power", "duration", "design")] == [
        expected.target_events,
        expected.power,
        expected.duration,
        expected.design,
    ]
    assert str(expected) in invoke(flags).stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--median 12 --events 100", "give --n1"),
        ("--median 12 --n1 100 --events 100 --event-share 0.5", "not both"),
        ("--hazard 0,0.1 --follow-up 12", "--hazard takes pairs"),
        ("--hazard 0.1 0.05 --follow-up 12", "list of pairs"),
        ("--median 12 --follow-up 12 --tau 0.1 0.2 0.3", "one for each arm"),
        ("--median 12 --event-share 0.3 0.6 --method rmst --horizon 12", "rmst test cannot take interim looks"),
    ],
)
def test_bad_flags(flags, message):
    result = invoke(f"sample-size --hazard-ratio 0.7 {flags}")
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_samplers_derivative_in_tau_is_the_difference_quotient(x64):
    @jax.jit
    def total(tau):
        return jaxcg.core.sample_copula(jax.random.key(0), Clayton(tau=tau), 20)[1].sum()

    np.testing.assert_allclose(jax.grad(total)(0.5), (total(0.5 + 1e-6) - total(0.5 - 1e-6)) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"median": 12}, "either median or hazard"),
        ({"hazard": None}, "either median or hazard"),
        ({"shape": 2}, "shape belongs to median"),
        ({"hazard": [(1, 0.1)]}, "start at 0 and rise"),
        ({"hazard": [0.1, 0.05]}, "list of pairs"),
        ({"hazard": [(0, -0.1), (1, 1)]}, "at least 0"),
        ({"hazard": [(0, 0.1), (2, 0)]}, "cannot be reached"),
        ({"cured": 1}, "below 1"),
        ({"cured": 0.6}, "cannot be reached"),
        ({"dropout_share": 0.45}, "cannot be reached"),
        ({"dropout_share": 15}, "below 1"),
        ({"dropout_rate": 0.01}, "either dropout_share or dropout_rate"),
        ({"strata": [(60, 1), (40, 2)]}, "add up to 1"),
        ({"strata": [(1, 0)]}, "above 0"),
        ({"accrual": 18}, "either accrual or accrual_rate"),
        ({"accrual_rate": [(0, 10), (5, 0)]}, "last accrual_rate"),
        ({"follow_up": 60}, "would not keep their level"),
        ({"events": [40, 40, 40]}, "must rise"),
        ({"events": [40, 201]}, "from 1 to 200"),
        ({"copula": (Clayton(tau=0.5),) * 3}, "a pair"),
    ],
)
def test_bad_trials(change, message):
    with pytest.raises(ValueError, match=message):
        replace(TRIAL, **change)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"tests": ["rmst"], "horizon": 12}, "the rmst test cannot take interim looks"),
        ({"events": 120}, {"tests": ["l1"]}, "the l1 test cannot be stratified"),
        ({"events": 120, "strata": None}, {"tests": ["l1"]}, "the l1 test assumes one copula"),
        ({}, {"futility": [1.1]}, "each look but the last"),
        ({}, {"futility": [0.1, -0.05]}, "futility must be positive"),
        ({}, {"futility": [0.2, 0.2]}, "would end every trial at the look after 40 events"),
        ({}, {"futility": [None, 3], "alternative": "greater"}, "would end every trial at the look after 80 events"),
        ({"events": 120}, {"futility": [1.1]}, "belongs to interim looks"),
        ({"events": 120}, {"spending": [0.01, 0.05]}, "has no looks"),
        ({}, {"assumed_taus": [(0.1, 0.2, 0.3)]}, "one tau for each arm"),
    ],
)
def test_bad_plans(change, settings, message):
    with pytest.raises(ValueError, match=message):
        jaxcg.power_curve(replace(TRIAL, **change), [0], key=0, **settings)
