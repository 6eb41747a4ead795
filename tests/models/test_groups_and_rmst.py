"""Risk groups, and the criterion that unequal censoring fools least."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg import Clayton, SurvivalTree
from tests import oracle

FROZEN = Path(__file__).parent / "fixtures" / "tree-format-2.json"


def two_levels_in_four_cells():
    """Risk is high where x and z differ, which takes four leaves."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": np.arange(240) % 4 == 0, "z": np.arange(240) % 3 == 0})
    return X, pd.DataFrame(
        {"time": rng.exponential(size=240) / np.where(X.x != X.z, 8, 1), "event": rng.random(240) < 0.8}
    )


@pytest.mark.parametrize("criterion", ["cge", "logrank", "rmst"])
@pytest.mark.slow
def test_alike_leaves_become_one_group(criterion, tmp_path):
    X, y = two_levels_in_four_cells()
    tree = SurvivalTree(criterion, tau=0.25, p_threshold=0.05, merge_threshold=0.01).fit(X, y, dropout="all")
    tree.save(tmp_path / "tree.json")
    for own in (tree, SurvivalTree.load(tmp_path / "tree.json")):
        assert (own.n_leaves_, own.n_groups_) == (4, 2)
        assert (own.predict_group(X) == 1 + (X.x != X.z)).all()
    high = y[X.x != X.z]
    expected = jaxcg.copula_graphic(high.time, high.event, Clayton(tau=0.25), dropout="all")
    leaves = tree.to_frame([0.1]).loc[lambda table: table.group.isin([2])]
    assert leaves["group_survival_0.1"].tolist() == [expected(0.1)] * 2
    assert tree.groups_[1].median == expected.median()
    assert f"group 2 (n = {len(high)}, events = {high.event.sum()})" in tree.to_text()
    assert f"Group 2, n = {len(high)}" in [text.get_text() for text in tree.plot().texts]


def test_neighbouring_groups_differ_and_leaves_are_untouched():
    pbc = jaxcg.load_pbc()
    X, y = pbc[["age", "bili", "albumin"]], pbc[["time"]].assign(event=pbc.status == 2)
    plain, merged = (SurvivalTree("logrank", merge_threshold=own).fit(X, y) for own in (None, 0.05))
    assert 1 < merged.n_groups_ < plain.n_groups_ == plain.n_leaves_
    assert (merged.predict(X) == plain.predict(X)).all()
    groups, rank = merged.predict_group(X), plain.predict_group(X)
    for low, high in pairwise(range(1, merged.n_groups_ + 1)):
        rows = np.isin(groups, (low, high))
        assert jaxcg.logrank_test(y.time[rows], y.event[rows], groups[rows]).pvalue < 0.05
        assert rank[groups == low].max() < rank[groups == high].min()
        assert merged.groups_[low - 1].curve(2000) > merged.groups_[low].curve(2000)


@pytest.mark.slow
def test_the_rmst_criterion_is_the_public_test_to_the_upper_quartile():
    data = jaxcg.Trial(60, 90, Clayton(tau=0.5), 1, 1, 1, (0.1, 0.6)).sample(0.5, key=0)
    tree = SurvivalTree("rmst", tau=0.5, adjust=None, p_threshold=0.9).fit(
        data[["group"]], data[["time", "event"]], dropout=data.dropout
    )
    horizon = np.quantile(data.time, 0.75, method="lower")
    test = jaxcg.rmst_test(data.time, data.event, data.group, Clayton(tau=0.5), horizon, 0, dropout=data.dropout)
    # A split does not allow for the unseen event, so its error is the jackknife's alone.
    arms = (data[data.group == arm] for arm in (1, 2))
    unseen = sum(
        oracle.unseen_area_variance(
            arm.time.to_numpy(), arm.event.to_numpy(), Clayton(tau=0.5), arm.dropout.to_numpy(), horizon
        )
        for arm in arms
    )
    statistic = abs(test.difference) / np.sqrt(test.standard_error**2 - float(unseen))
    pvalue = (1 + np.sum(test.null_statistics >= statistic)) / 1001
    assert tuple(tree.to_frame().loc[0, ["statistic", "pvalue"]]) == pytest.approx((statistic, pvalue))
    assert tree.apply(data[["group"]])[0] == (1 if test.difference > 0 else 2)


@pytest.mark.parametrize(("last_is_event", "leaves"), [(True, 2), (False, 1)])
def test_a_child_must_be_known_up_to_the_horizon(last_is_event, leaves):
    y = pd.DataFrame({"time": np.arange(1.0, 61), "event": (np.arange(60) != 19) | last_is_event})
    assert SurvivalTree("rmst").fit((np.arange(60) < 20)[:, None], y).n_leaves_ == leaves


def test_format_2_still_opens():
    tree, X = SurvivalTree.load(FROZEN), pd.DataFrame({"x": [False, False, True, True], "z": [False, True] * 2})
    assert json.loads(FROZEN.read_text())["format"] == 2
    assert tree.predict_group(X).tolist() == [1, 2, 2, 1]
    assert tree.to_frame().dropouts[0] == 4


def test_a_merge_threshold_that_cannot_be_reached_is_refused():
    with pytest.raises(ValueError, match=r"merge_threshold=0\.0001 can never be reached"):
        SurvivalTree(merge_threshold=1e-4).fit(*two_levels_in_four_cells())
