"""Ordinary calls that once gave a wrong answer and said nothing."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcg
from jaxcg import Clayton, FewEventsWarning, Independence, core
from jaxcg.cli.main import app
from tests import oracle

PBC = jaxcg.load_pbc().dropna(subset="stage")
BY_STAGE = {4: 1, 3: 0, 2: -1, 1: 0}


def by_stage(contrasts):
    return jaxcg.compare_groups(
        PBC.time, PBC.status == 2, PBC.stage, Independence(), 2000, 0, contrasts, n_permutations=9
    )


@pytest.mark.parametrize(
    "contrasts",
    [
        pd.Series(BY_STAGE),
        [pd.Series(BY_STAGE)],
        {"late": pd.Series(BY_STAGE)},
        BY_STAGE,
        [BY_STAGE],
        {"late": BY_STAGE},
    ],
)
def test_a_labelled_contrast_goes_by_its_labels(contrasts):
    assert by_stage(contrasts).contrasts.estimate.tolist() == pytest.approx([-540.1], abs=0.05)


@pytest.mark.parametrize("weights", [{5: 1, 3: 0, 2: -1, 1: 0}, [1, 0, -1, 0], {4: 1, 2: -1}])
def test_an_unknown_or_absent_label_is_refused(weights):
    with pytest.raises(ValueError, match="got the labels"):
        by_stage(pd.Series(weights))


@pytest.mark.slow
def test_a_group_without_an_event_has_no_variance():
    time = np.r_[np.tile(np.r_[np.linspace(1, 9, 30), [11] * 70], 2), [11] * 5]
    group = np.repeat(list("abc"), [100, 100, 5])
    with pytest.warns(FewEventsWarning, match="group 'c' has no event before the horizon"):
        found = jaxcg.compare_groups(time, time < 10, group, Independence(), 10, 0, n_permutations=9).contrasts
    assert found.pvalue[0] == 1 and found.estimate.notna().all() and found.iloc[1:, 2:].isna().all(axis=None)
    two = time[100:], time[100:] < 10, group[100:]
    with pytest.warns(FewEventsWarning, match="group 'c' has no event") as said:
        assert np.isnan(jaxcg.rmst_wald_test(*two, Independence(), 10).pvalue)
        tipping = jaxcg.tipping_point(*two, [0, 0.5], horizon=10)
        jaxcg.bootstrap_test(*two, Independence(), 10, 0, 19)
    assert len(said) == 3 and said[0].filename == __file__
    assert tipping.table.pvalue.isna().all() and "4 are undefined" in repr(tipping) and tipping.plot()


def test_a_small_group_is_named_wherever_the_measured_error_is_over_8_percent():
    measured = pd.read_csv(Path(__file__).parents[1] / "experiments" / "groups" / "small.csv")
    assert measured.tukey.max() > 0.12 and measured.unwarned.max() < 0.08
    assert measured.query("tukey > 0.08 or wald > 0.08").warned.min() > 0.95
    time, event, _ = oracle.trial(0, 210)
    with pytest.warns(FewEventsWarning, match="group 2 has too few subjects or events"):
        jaxcg.compare_groups(time, event, np.arange(210) // 100, Independence(), 0.6, 0, n_permutations=9)


LOPSIDED = jaxcg.Trial(200, 200, Clayton(tau=0.5), median=12, accrual=18, follow_up=12, dropout_rate=(0.06, 0.005))


@pytest.mark.slow
def test_power_is_split_by_the_arm_that_it_favours():
    (row,) = jaxcg.power_curve(LOPSIDED, [-0.1], tests=["logrank"], key=0).to_dict("records")
    assert list(row)[-2:] == ["favours1", "favours2"] and row["favours1"] + row["favours2"] == pytest.approx(
        row["power"]
    )
    assert row["favours1"] == pytest.approx(0.47, abs=0.05) and row["favours2"] < 0.002
    with pytest.warns(UserWarning) as said:
        size = jaxcg.sample_size(LOPSIDED, -0.1, key=0, test="logrank", power=0.5, n_simulations=200)
    assert any("in favour of the first group, which is the worse" in str(one.message) for one in said)
    assert size.favours1 == size.power


@pytest.mark.parametrize("test", ["l1", "rmst", "rmst_wald", "bootstrap", "logrank"])
@pytest.mark.slow_cases("rmst|bootstrap")
@pytest.mark.filterwarnings("ignore:the rmst_wald test was undefined")
def test_every_test_knows_its_direction_whichever_group_is_smaller(test):
    settings = {"key": 0, "n_simulations": 30, "n_permutations": 199, "horizon": None if test[0] == "l" else 0.3}
    for sizes in ((28, 36), (36, 28)):
        table = jaxcg.power_curve(
            jaxcg.Design(*sizes, Clayton(tau=0.5), 0.1), [-1.2, 1.2], [0, 0.5], [test], **settings
        )
        assert (
            table.power.min() > 0
            and np.where(table.effect > 0, table.favours1, table.favours2).tolist() == table.power.tolist()
        )


@pytest.mark.slow
def test_trials_that_never_reach_their_events_are_counted():
    trial = jaxcg.Trial(50, 50, Clayton(tau=0.5), median=12, accrual=6, dropout_rate=0.1, events=90)
    with pytest.warns(UserWarning, match="100% of a scenario's trials never reach"):
        assert jaxcg.power_curve(trial, [0], tests=["logrank"], key=0, n_simulations=50).short_of_events[0] == 1
    with pytest.warns(UserWarning, match="never reaches events = 90"):
        jaxcg.draw_replicate(trial, 0, 0, key=0)


def test_a_generator_that_draws_from_numpy_is_refused():
    def design(key, effect):
        return np.random.exponential(size=20), np.ones(20), np.arange(20) % 2

    for call in (lambda: jaxcg.power_curve(design, [0], [0], key=0), lambda: jaxcg.draw_replicate(design, 0, 0, key=0)):
        with pytest.raises(ValueError, match="do not depend on the key"):
            call()


def test_a_closure_never_gets_stale_code():
    def design(key, effect):
        return scale * jax.random.exponential(key, (4,)), jnp.ones(4), jnp.arange(4) % 2

    times = []
    for scale in (np.ones(4), np.arange(4.0)):
        times.append(jaxcg.draw_replicate(design, 0, 0, key=0).time / 1)
        assert times[-1].equals(times[0] * scale)


@pytest.mark.slow
def test_a_sample_size_restates_its_design_and_takes_a_hazard_ratio():
    flags = "sample-size --median 12 --follow-up 24 --method logrank --simulations 200"
    assert (
        "a hazard ratio of 2.01: the second group does worse" in CliRunner().invoke(app, f"{flags} --effect 0.7").stdout
    )
    found = json.loads(CliRunner().invoke(app, f"{flags} --hazard-ratio 2 --json").stdout)
    assert found["effect"] == pytest.approx(np.log(2)) and "median = 12, follow_up = 24" in found["design"]
    assert "either --hazard-ratio" in CliRunner().invoke(app, f"{flags} --hazard-ratio 2 --effect 1").stderr


@pytest.mark.parametrize(("event", "strata"), [([1, 1, 1, 1], [0, 1, 2, 3]), ([0, 0, 1, 1], None)])
def test_a_logrank_test_that_compares_nothing_says_so(event, strata):
    with pytest.warns(UserWarning, match="nothing could be compared"):
        assert jaxcg.logrank_test([1, 2, 3, 4], event, list("aabb"), strata=strata).pvalue == 1


def test_a_pvalue_is_never_printed_as_0():
    time = np.arange(1, 3001)
    assert "< 1e-300" in repr(jaxcg.logrank_test(time, time > 0, time > 1500))


@pytest.mark.parametrize("name", ["rmst", "l1", "groups", "bootstrap"])
@pytest.mark.slow
def test_every_test_has_a_gradient_in_tau(name, x64):
    (time, event, group, dropout), key = oracle.three_way(0, 30, None), jax.random.key(0)

    def value(tau):
        data = key, time, event, group, Clayton(tau=tau)
        if name == "rmst":
            found = core.rmst_test(*data, 0.8, 39, dropout=dropout, strata=np.arange(30) % 2, n_strata=2)
            return found.difference + found.standard_error + found.null_statistics.mean()
        if name == "groups":
            return core.compare_groups(*data[:3], np.arange(30) % 3, data[4], 0.8, 3, 9).rmst.sum()
        return (
            core.permutation_test(*data, 9).statistic if name == "l1" else core.bootstrap_test(*data, 0.8, 9).statistic
        )

    slope = float(value(0.4 + 1e-6) - value(0.4 - 1e-6)) / 2e-6
    assert float(jax.grad(value)(0.4)) == pytest.approx(slope, rel=1e-5)


@pytest.mark.slow
def test_every_public_entry_refuses_or_works_in_a_forked_process():
    """What needs no JAX works there. All else must say why it cannot, and nothing may hang."""
    script = Path(__file__).parent / "runtime" / "forked_entries.py"
    found = json.loads(subprocess.run([sys.executable, script], capture_output=True, check=True, timeout=300).stdout)
    functions = {
        f"{module.__name__}.{name}".removeprefix("jaxcg.")
        for module in (jaxcg, core)
        for name in module.__all__
        if name.islower() and callable(getattr(module, name))
    }
    assert functions <= set(found) and set(found.values()) == {"refused", "works"}
    assert {name for name, outcome in found.items() if outcome == "works"} == {
        *("load_pbc", "read_table", "read_outcome", "concordance_index", "logrank_test", "selection_precision"),
        *("untraced", "performance", "plot_performance", "plot_coverage", "plot_power", "plot_cross_validation"),
    }


def test_a_function_of_the_core_lowers_alone_and_inside_another():
    time = np.ones((3, 8), np.float32)
    assert core.logrank_test.eval_shape(time[0], time[0], time[0]).pvalue.shape == ()
    assert jax.jit(jax.vmap(core.logrank_test)).lower(time, time, time).out_info.pvalue.shape == (3,)
    assert pickle.loads(pickle.dumps(core.logrank_test)) is core.logrank_test
