"""Drop-outs beside administrative censoring, against the definition, its derivatives and its two limits."""

import warnings
from functools import partial
from itertools import combinations

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcg
from jaxcg import Clayton, Frank, Gumbel, Independence, Joe, core
from jaxcg.metrics.brier import censoring_curve
from jaxcg.runtime.checks.cohort import Cohort
from tests import oracle

FAMILIES = [Clayton, Frank, Gumbel, Joe]
COPULA = Clayton(tau=0.5)
TIME, EVENT, GROUP, DROPOUT = oracle.three_way(0, 400)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("schedule", ["stream", "vmap"])
@pytest.mark.slow_cases("vmap-(Frank|Gumbel|Joe)")
def test_the_core_follows_the_definition(family, schedule, x64):
    assert any(EVENT[at].any() and DROPOUT[at].any() and (~EVENT & ~DROPOUT)[at].any() for at in TIME[:, None] == TIME)
    taus = [-0.9, -0.3] * (family in (Clayton, Frank)) + [0, 1e-9, 0.5, 0.95, 0.99]
    for copula in (family(tau=tau) for tau in taus):
        curve = core.copula_graphic(TIME, EVENT, copula, dropout=DROPOUT)
        expected = oracle.curve(TIME, EVENT, copula, DROPOUT)(curve.time)
        np.testing.assert_allclose(curve.survival, expected, rtol=0, atol=1e-9)
        test = core.permutation_test(
            jax.random.key(0), TIME, EVENT, GROUP, copula, 9, dropout=DROPOUT, schedule=schedule
        )
        np.testing.assert_allclose(test[:2], oracle.l1(TIME, EVENT, GROUP, copula, DROPOUT), rtol=0, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow_cases("Frank|Gumbel|Joe")
def test_the_rmst_test_has_each_groups_own_area_and_error(family):
    for copula in (family(tau=0.4), family(tau=0.995)):
        result = jaxcg.rmst_test(TIME, EVENT, GROUP, copula, 2.0, 0, 9, dropout=DROPOUT)
        curves = [jaxcg.copula_graphic(TIME[own], EVENT[own], copula, dropout=DROPOUT[own]) for own in (~GROUP, GROUP)]
        assert result.rmst == pytest.approx([curve.rmst(2) for curve in curves], rel=1e-9)
        assert result.standard_error == pytest.approx(np.hypot(*(c.rmst_standard_error(2) for c in curves)), rel=1e-9)


@pytest.mark.parametrize(
    ("copula", "of"),
    [(family(tau=0.6), "survival") for family in FAMILIES]
    + [(Clayton(tau=-0.3), "survival"), (Clayton(tau=0.6), "dropout"), (Clayton(tau=0.6), "censoring")],
    ids=str,
)
@pytest.mark.slow_cases("Frank|Gumbel|Joe")
def test_the_variance_is_that_of_the_derivatives(copula, of):
    at = np.unique([0, *TIME[TIME < 2]])
    values, slopes = oracle.influences(TIME, EVENT, DROPOUT, copula, at, of)
    curve, widths = jaxcg.copula_graphic(TIME, EVENT, copula, of=of, dropout=DROPOUT), np.diff(at, append=2)
    np.testing.assert_allclose(curve(at), values, atol=1e-9, rtol=0)
    # The curve of all censoring is the drop-outs' curve times a factor that no unseen event moves.
    data = TIME, EVENT, copula, DROPOUT
    factor = values / oracle.unseen_falls(*data, at, of)[0]
    variance = (slopes**2).sum(axis=1) + factor**2 * oracle.unseen_variance(*data, at, of)
    np.testing.assert_allclose(curve.standard_error(at), variance**0.5, atol=1e-9, rtol=0)
    variance = ((widths @ slopes) ** 2).sum() + oracle.unseen_area_variance(*data, 2, of, lambda _: factor)
    assert curve.rmst_standard_error(2) == pytest.approx(variance**0.5, rel=1e-9)


@given(oracle.small_trials(), st.sampled_from([COPULA, Clayton(tau=-0.5), Frank(tau=0.8), Joe(tau=0.3)]))
def test_all_dropouts_is_the_papers_estimator_and_none_is_kaplan_meier(data, copula):
    time, event, _ = data
    for dropout, same in ((~event, copula), (np.zeros_like(event), Independence())):
        ours = jaxcg.copula_graphic(time, event, copula, dropout=dropout).to_frame()
        theirs = jaxcg.copula_graphic(time, event, same, dropout="all").to_frame()
        pd.testing.assert_frame_equal(
            ours[["survival", "standard_error"]], theirs[["survival", "standard_error"]], atol=1e-7
        )


@pytest.mark.slow
def test_the_limits_hold_for_tests_and_the_censoring_curve():
    for dropout, same in ((~EVENT, COPULA), (np.zeros_like(EVENT), Independence())):
        for test in (jaxcg.permutation_test, partial(jaxcg.rmst_test, horizon=2)):
            ours, theirs = (
                test(TIME, EVENT, GROUP, COPULA, key=3, dropout=dropout),
                test(TIME, EVENT, GROUP, same, key=3, dropout="all"),
            )
            np.testing.assert_allclose(ours.null_statistics, theirs.null_statistics, atol=1e-10)
        curves = [
            jaxcg.copula_graphic(TIME, EVENT, c, of="censoring", dropout=d)
            for c, d in ((COPULA, dropout), (same, "all"))
        ]
        np.testing.assert_allclose(curves[0].survival, curves[1].survival, atol=1e-12)


def test_an_exact_test_is_the_enumeration_of_the_definition():
    time, event, group, dropout = oracle.three_way(3, 9, 0)
    null = [
        oracle.l1(time, event, np.isin(range(9), own), COPULA, dropout)[0]
        for own in combinations(range(9), group.sum())
    ]
    result = jaxcg.permutation_test(time, event, group, COPULA, 0, dropout=dropout)
    np.testing.assert_allclose(np.sort(result.null_statistics), np.sort(null), atol=1e-12)


@pytest.mark.slow
def test_vmap_over_flags_and_taus(x64):
    flags, taus = np.stack([DROPOUT, ~EVENT]), np.array([0.2, 0.7])
    run = jax.vmap(
        lambda d, tau: core.rmst_test(jax.random.key(0), TIME, EVENT, GROUP, Frank(tau=tau), 2.0, 9, dropout=d)
    )
    for together, dropout, tau in zip(jax.jit(run)(flags, taus).null_statistics, flags, taus, strict=True):
        alone = jaxcg.rmst_test(TIME, EVENT, GROUP, Frank(tau=tau), 2.0, 0, 9, dropout=dropout)
        np.testing.assert_allclose(together, alone.null_statistics, atol=1e-9)


def test_pbc_with_transplants_as_the_dropouts():
    trial = jaxcg.load_pbc().dropna(subset="trt")
    curve = jaxcg.copula_graphic(trial.time, trial.status == 2, Clayton(tau=0.375), dropout=trial.status == 1)
    assert (curve.median(), round(curve(3650), 4)) == (3282, 0.4168)
    assert (round(curve.rmst(3650), 1), round(curve.rmst_standard_error(3650), 1)) == (2605.1, 75.5)
    assert "events = 125, drop-outs = 19, administrative = 168" in repr(curve)
    marks = {line.get_marker(): len(line.get_xdata()) for line in curve.plot().lines if len(line.get_xdata())}
    assert marks["x"] == 19
    assert marks["|"] == len(set(trial.time[trial.status == 0]))
    result = jaxcg.logrank_test(trial.time, trial.status == 2, trial.trt, dropout=trial.status == 1).to_dict()
    assert (result["dropouts"], result["administrative"]) == ([10, 9], [83, 85])


@pytest.mark.parametrize(
    ("dropout", "message"),
    [
        ([0, 1, 1], "has the event; got True at position 2"),
        ([0, np.nan, 0], "nan at position 1"),
        ([0, None, 0], "position 1"),
        ([0], "as long"),
    ],
)
def test_bad_flags_are_refused_by_row(dropout, message):
    with pytest.raises(ValueError, match=message):
        jaxcg.copula_graphic([1, 2, 3], [1, 0, 1], COPULA, dropout=dropout)


@pytest.mark.slow
def test_the_papers_brier_weights_multiply_the_two_censoring_curves():
    (weight,), _ = oracle.influences(TIME, EVENT, DROPOUT, COPULA, np.array([1.0]), "censoring")
    assert censoring_curve(Cohort(TIME, EVENT, dropout=DROPOUT), COPULA)(1.0) == pytest.approx(weight)
    with pytest.raises(ValueError, match="must have its own"):
        jaxcg.brier_score(TIME, EVENT, np.zeros(400), [1.0], dropout=DROPOUT, censoring_from=(TIME, EVENT))


@pytest.mark.parametrize(
    ("change", "kind"),
    [({}, None), ({"follow_up": (0.1, 2)}, "administrative"), ({"dropout_rate": (0.05, 1)}, "drop-outs")],
)
def test_the_warning_names_the_kind_of_censoring_that_differs(change, kind):
    trial = jaxcg.Trial(200, 200, COPULA, **{"median": 1, "accrual": 1, "follow_up": 1, "dropout_rate": 0.3} | change)
    data = trial.sample(0, key=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        jaxcg.permutation_test(data.time, data.event, data.group, COPULA, 0, 19, dropout=data.dropout)
    assert [kind in str(warning.message) for warning in caught] == [True] * (kind is not None)


def test_the_tipping_point_is_the_normal_test_of_two_separate_curves():
    time = np.where(GROUP, TIME, 1.25 * TIME)
    result = jaxcg.tipping_point(time, EVENT, GROUP, [0.8, -0.5, 0], horizon=2, dropout=DROPOUT)
    assert len(result.table) == 9
    assert result.table.significant.nunique() == 2
    for row in result.table.itertuples():
        areas, variance = [], 0
        for own, tau in ((~GROUP, row.tau1), (GROUP, row.tau2)):
            curve = jaxcg.copula_graphic(time[own], EVENT[own], Clayton(tau=tau), dropout=DROPOUT[own])
            areas, variance = [*areas, curve.rmst(2)], variance + curve.rmst_standard_error(2) ** 2
        normal = stats.norm(areas[0] - areas[1], variance**0.5)
        assert (row.lower, row.upper) == pytest.approx(normal.interval(0.95))
        assert row.pvalue == pytest.approx(2 * min(normal.cdf(0), normal.sf(0)))
    assert "p = 0.05" in result.plot().get_legend_handles_labels()[1]
    assert repr(result).count("*") == 2 + 2 * result.table.significant.sum()
    down, across = (f"\ntau in {label}" for label in result.groups)
    assert repr(result).index(across) < repr(result).index(down)


@pytest.mark.slow
def test_a_tree_keeps_its_dropouts(tmp_path):
    X, y = pd.DataFrame({"x": TIME + 2 * np.cos(np.arange(400))}), pd.DataFrame({"time": TIME, "event": EVENT})
    tree = jaxcg.SurvivalTree(tau=0.5, max_depth=1).fit(X, y, dropout=DROPOUT)
    tree.save(tmp_path / "tree.json")
    loaded, left = jaxcg.SurvivalTree.load(tmp_path / "tree.json"), tree.apply(X) == 1
    expected = oracle.curve(TIME[left], EVENT[left], COPULA, DROPOUT[left])([1, 2])
    np.testing.assert_allclose(loaded.predict_survival_function(X[left], [1, 2])[0], expected, atol=1e-12)
    root = loaded.to_frame().iloc[0]
    assert root.statistic == pytest.approx(oracle.l1(TIME, EVENT, left, COPULA, DROPOUT)[0])
    assert (root.dropouts, root.administrative) == (DROPOUT.sum(), (~EVENT & ~DROPOUT).sum())
    table = jaxcg.cross_validate_tau(X, y, taus=[0, 0.8], key=0, cv=2, tree=tree, dropout=np.zeros(400))
    assert table.brier[0] == pytest.approx(table.brier[1])
    assert tree.fit(X, y.assign(dropout=DROPOUT)).to_text() == loaded.to_text()
