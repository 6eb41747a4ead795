"""Calls as people make them: rounded times, other libraries' tables, scikit-survival's scorers and JAX's settings."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.metrics import as_integrated_brier_score_scorer, integrated_brier_score
from sksurv.util import Surv
from typer.testing import CliRunner

import jaxcg
from jaxcg import Clayton, Frank, Gumbel, Independence, Joe, core
from jaxcg.cli.main import app
from jaxcg.core.numerics import hints, schedule
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.tree.search.candidates import make_rule
from jaxcg.runtime import kernels
from jaxcg.studies.kinds.config import load_config
from tests import oracle

PBC = jaxcg.load_pbc()[:150]
X, Y = PBC[["age", "bili"]], PBC[["time"]].assign(event=PBC.status == 2)


@pytest.mark.parametrize("unit", [1, 1e-12, 86_400])
def test_times_that_differ_by_rounding_are_tied(unit):
    time = unit * (np.array([60.4, 50.3, 70.4, 40.3, 56, 67]) - [60.1, 50, 70.1, 40, 55, 65])
    exact, event, group = unit * np.array([0.3] * 4 + [1, 2]), [0, 0, 1, 0, 1, 1], [0, 1, 1, 0, 0, 1]
    for copula in (Independence(), Clayton(tau=0.5)):
        curve = jaxcg.copula_graphic(time, event, copula)
        assert (curve(0.3 * unit), curve.left_limit(0.3 * unit)) == (pytest.approx(5 / 6), 1)
    for measure in (lambda *data: jaxcg.logrank_test(*data).statistic, jaxcg.concordance_index):
        assert measure(time, event, group) == pytest.approx(measure(exact, event, group))
    assert len(jaxcg.copula_graphic(unit * np.array([1, 1 + 1e-7, 1e-20, 2e-20]), [1] * 4, copula).time) == 4


def test_a_time_that_is_asked_for_may_be_rounded_too():
    data = [0.1, 3 * 0.1, 0.7 - 0.1 - 1e-16], [1, 1, 0]
    assert jaxcg.copula_graphic(*data, Independence()).rmst(0.6) == pytest.approx(0.1 + 0.2 * 2 / 3 + 0.3 / 3)
    assert jaxcg.brier_score(*data, np.float32([1.0000001] * 3), [0.3]) == pytest.approx(2 / 3)


def risk_rows(ax):
    counts = [text for text in ax.texts if text.get_text().isdigit()]
    rows = pd.DataFrame(
        {"row": -text.xyann[1], "time": round(text.xy[0], 9), "n": int(text.get_text())} for text in counts
    )
    return [dict(zip(own.time, own.n, strict=True)) for _, own in rows.groupby("row")]


def test_numbers_at_risk_at_round_times(tmp_path):
    ax = jaxcg.copula_graphic([0.1, 0.2, 0.3, 0.3, 0.3, 0.4, 0.5, 0.6, 0.6, 0.7], [1] * 10, Independence()).plot()
    assert list(risk_rows(ax)[0].values()) == [10, 10, 9, 8, 5, 4, 3, 1]
    (tmp_path / "t.csv").write_text("t,e\n" + "".join(f"{k / 20},1\n" for k in range(1, 31)))
    printed = CliRunner().invoke(app, ["curve", str(tmp_path / "t.csv"), "--time", "t", "--event", "e"]).stdout
    assert re.findall(r"(?m)^ +(?:0.6|1.2|1.4) +(\d+)", printed) == ["19", "7", "3"]


def test_the_risk_table_follows_the_axes_and_gains_rows():
    ax = jaxcg.copula_graphic(Y.time, Y.event, Independence()).plot()
    jaxcg.copula_graphic(Y.time[:50] / 2, Y.event[:50], Clayton(tau=0.5)).plot(ax)
    curves = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    assert ax.get_xlim()[1] > Y.time.max() and curves[0].get_color() != curves[1].get_color()
    assert [line.get_label() for line in curves] == ["independent censoring", "Clayton copula, tau = 0.5"]
    ax.set_xlim(500, 1500)
    ticks = [tick for tick in ax.get_xticks() if 500 <= tick <= 1500]
    assert len(ticks) > 3 and risk_rows(ax) == [
        {t: (own >= t).sum() for t in ticks} for own in (Y.time, Y.time[:50] / 2)
    ]
    plt.gcf().canvas.draw()


def test_an_index_in_another_order_warns_and_pairs_by_position():
    tree, risk = jaxcg.SurvivalTree("logrank", max_depth=1).fit(X, Y), X.bili.sort_values()
    calls = (
        lambda: jaxcg.concordance_index(Y.time, Y.event, risk),
        lambda: jaxcg.brier_score(Y.time, Y.event, risk.to_frame() / 30, [1000]),
        lambda: tree.score(X, Y.sort_values("time")),
        lambda: tree.fit(X, Y.sort_values("time")),
    )
    for call in calls:
        with pytest.warns(UserWarning, match="same index in another order") as caught:
            result = call()
        assert caught[0].filename == __file__
        assert call is not calls[0] or result == jaxcg.concordance_index(Y.time, Y.event, risk.to_numpy())


@given(st.floats(-1e12, 1e12), st.sampled_from([0, 1e-13, 1e-7, 0.5]))
def test_a_printed_rule_parts_the_rows_as_the_fitted_one_does(value, gap):
    for low in (value, value / 3, 1 / 3):
        high, covariate = np.nextafter(low + gap * abs(low), np.inf), Covariate("x", "numeric")
        rule = make_rule(0, covariate, np.array([low, high]), np.array([True, False]))
        assert low <= float(rule.describe("lower", covariate).removeprefix("x <= ")) < high


@given(oracle.small_trials(8), st.sampled_from([0.5, 0.8, 0.95]))
def test_the_interval_excludes_0_just_when_p_is_small(data, level):
    tied = [9, 9, 9, 9, 2, 4, 6, 9], [0, 0, 0, 0, 1, 1, 1, 0], [0] * 4 + [1] * 4
    for time, event, group in (tied, (data[0] + 1, *data[1:])):
        horizon = min(max(np.compress(np.equal(group, side), time)) for side in (0, 1))
        result = jaxcg.rmst_test(time, event, group, Independence(), horizon, 0, level=level)
        lower, upper = result.confidence_interval
        assert (lower > 0 or upper < 0) == (result.pvalue <= round(1 - level, 9))


@pytest.mark.parametrize("library", ["pyarrow", "polars", "arrow-backed"])
def test_other_libraries_tables_are_read_as_pandas_tables_are(library):
    levels = ["low", "mid", "high", "top"]
    table = X.assign(stage=pd.Categorical.from_codes(PBC.stage.astype(int) - 1, levels, ordered=True))[["stage", "age"]]
    arm = pd.DataFrame({"arm": pd.Categorical.from_codes(PBC.trt.astype(int) - 1, ["z", "a"], ordered=True)})

    def convert(frame):
        arrow = pa.Table.from_pandas(frame, preserve_index=False)
        if library != "polars":
            return arrow if library == "pyarrow" else arrow.to_pandas(types_mapper=pd.ArrowDtype)
        enums = {name: pl.Enum(list(frame[name].cat.categories)) for name in frame.select_dtypes("category")}
        return pl.DataFrame(frame.to_dict("list"), schema_overrides=enums)

    ours, theirs = (jaxcg.SurvivalTree("logrank", max_depth=2).fit(f(table), f(Y)) for f in (lambda x: x, convert))
    assert "stage <= " in ours.to_text() and theirs.to_text() == ours.to_text()
    assert (theirs.predict(convert(table[["age", "stage"]])) == ours.predict(table)).all()
    assert jaxcg.logrank_test(convert(Y)["time"], convert(Y)["event"], convert(arm)["arm"]).groups == ("z", "a")


@pytest.mark.parametrize("wrap", [list, tuple, partial(pd.Series, dtype=object)])
def test_durations_are_refused_in_any_container(wrap):
    for times in ([np.timedelta64(2, "D"), np.timedelta64(30, "h")], [np.timedelta64(2, "ns"), 3]):
        with pytest.raises(ValueError, match="convert them to days"):
            jaxcg.copula_graphic(wrap(times), [1, 1], Independence())


def test_scikit_survivals_scorer_and_pipeline():
    y, times = Surv.from_arrays(Y.event, Y.time), [500.0, 1000, 2000]
    scorer = as_integrated_brier_score_scorer(jaxcg.SurvivalTree("logrank", max_depth=1), times).fit(X, y)
    survival = scorer.estimator_.predict_survival_function(X, times)
    assert scorer.score(X, y) == pytest.approx(-integrated_brier_score(y, y, survival, times))
    pipeline = make_pipeline(StandardScaler(), jaxcg.SurvivalTree("logrank", max_depth=1)).fit(X, y)
    np.testing.assert_allclose([curve(times) for curve in pipeline.predict_survival_function(X)], survival)
    with pytest.warns(UserWarning, match="X has feature names, but SurvivalTree was fitted without feature names"):
        pipeline[-1].predict(X)


@pytest.mark.parametrize(("family", "flagged"), [(Clayton, False), (Frank, True), (Gumbel, False), (Joe, True)])
@pytest.mark.slow_cases("Clayton|Gumbel|Joe|True")
def test_gradients_in_tau_are_those_of_finite_differences(family, flagged, x64):
    time, event, group, dropout = oracle.three_way(4, 40)
    event[time.argmax()], dropout[time.argmax()], dropout = True, False, dropout if flagged else None

    def values(tau):
        curve = core.copula_graphic(time, event, family(tau=tau), dropout=dropout)
        distance = core.l1_distance(time, event, group, family(tau=tau), dropout=dropout)
        return jnp.r_[curve.survival, curve.standard_error[:20], jnp.array(distance)]

    slopes, step = jax.jit(jax.jacrev(values)), 1e-5
    for tau in [0.0, 0.5, 0.995] + [-0.4] * (family in (Clayton, Frank)):
        differences = (4 * values(tau + step) - 3 * values(tau) - values(tau + 2 * step)) / (2 * step)
        np.testing.assert_allclose(slopes(tau), differences, atol=1e-5, rtol=1e-4, equal_nan=False)


@pytest.mark.slow
def test_jaxs_other_random_streams_change_nothing():
    design = jaxcg.Design(20, 20, Clayton(tau=0.5), 0.3, "normal_mean")

    def results():
        data = design.sample(0.5, key=0)
        return [
            data.time.tolist(),
            core.sample_copula(jax.random.key(0), design.copula, 3)[1].tolist(),
            jaxcg.permutation_test(data.time, data.event, data.group, design.copula, 0).null_mean,
            *(jaxcg.power_curve(design, [0.5], tests=["logrank"], key=0, workers=n).censored[0] for n in (1, 2)),
        ]

    with jax.threefry_partitionable(False):
        other = results()
    assert other == results()


def test_a_mapping_config_takes_numpys_values_and_any_sequence():
    plain = {"n1": [10, 20], "tau": [0, 0.25, 0.5], "censoring": [[0.1, 0.5]], "effects": [0, 1]}
    fancy = {"n1": np.array([10, 20]), "tau": np.linspace(0, 0.5, 3), "censoring": [(0.1, 0.5)], "effects": range(2)}
    assert load_config({"seed": np.int64(1), "n_simulations": 5, "tests": ("logrank",), "grid": (fancy,)}) == (
        load_config({"seed": 1, "n_simulations": 5, "tests": ["logrank"], "grid": plain})
    )


def test_a_compile_option_that_xla_does_not_know_is_dropped(monkeypatch):
    monkeypatch.setattr(hints, "compiler_options", lambda few_lanes: {"xla_cpu_option_of_the_past": 512})
    with pytest.raises(Exception, match="xla_cpu_option_of_the_past"):
        jax.jit(jnp.sin, compiler_options=hints.compiler_options(False))(0.0)
    assert kernels.tuned_jit(lambda x: x + 1)(1) == 2


def test_the_schedule_follows_the_default_device(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert schedule.resolve("auto") != "stream"
    for device in (jax.devices("cpu")[0], "cpu"):
        with jax.default_device(device):
            assert schedule.resolve("auto") == "stream"


def test_one_worker_starts_no_thread(monkeypatch):
    monkeypatch.setattr("jaxcg.runtime.threads.ThreadPoolExecutor", None)
    tree = jaxcg.SurvivalTree(max_depth=2, n_jobs=1)
    assert jaxcg.cross_validate_tau(X, Y, taus=[0], key=0, cv=2, tree=tree.fit(X, Y)).leaves[0] > 1
    assert jaxcg.permutation_test(Y.time, Y.event, PBC.trt, Clayton(tau=0.5), 0, 20_000, workers=1).pvalue > 0
