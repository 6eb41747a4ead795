import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

import jaxcg
from jaxcg import SurvivalTree, cross_validate_tau
from tests.models.held import held_survival


@pytest.mark.parametrize("horizon", [None, 7.5])
def test_equals_a_loop_over_the_public_functions(mixed, horizon):
    X, y = mixed
    table = cross_validate_tau(
        X, y, taus=[0.5], key=0, cv=KFold(2), tree=SurvivalTree(max_depth=2), horizon=horizon, dropout="all"
    )
    for row, tree in enumerate([SurvivalTree(tau=0.5, max_depth=2), SurvivalTree("logrank", max_depth=2)]):
        scores = []
        for train, test in KFold(2).split(X):
            tree.fit(X.iloc[train], y.iloc[train], dropout="all")
            time, event = y.time.iloc[test], y.event.iloc[test]
            end = horizon or time.max()
            grid = np.union1d(0, y.time[y.time < end])
            brier = jaxcg.brier_score(
                time,
                event,
                held_survival(tree, X.iloc[test], grid),
                grid,
                copula=jaxcg.Clayton(tau=tree.tau),
                dropout="all",
            )
            area = brier @ np.diff(grid, append=end)
            scores.append([tree.n_leaves_, tree.score(X.iloc[test], y.iloc[test]), area / end])
        np.testing.assert_allclose(table[["leaves", "concordance", "brier"]].iloc[row], np.mean(scores, axis=0))
        assert table.concordance_sd[row] == pytest.approx(np.std(scores, axis=0, ddof=1)[1])
    assert table.criterion.tolist() == ["cge", "logrank"]
    np.testing.assert_equal(table.tau.to_numpy(), [0.5, np.nan])


def test_the_key_draws_the_folds_and_a_row_ignores_the_other_taus(mixed):
    def run(taus, key):
        return cross_validate_tau(
            *mixed, taus=taus, key=key, cv=2, tree=SurvivalTree(max_depth=1), logrank=False, dropout="all"
        )

    both = run([0.5, 0], 0)
    pd.testing.assert_frame_equal(both[:1], run(0.5, 0))
    assert both.brier[0] != run(0.5, 1).brier[0]

    panels = jaxcg.plot_cross_validation(both)
    assert panels[1].lines[0].get_xydata().tolist() == [[0, both.concordance[1]], [0.5, both.concordance[0]]]
    with pytest.raises(ValueError, match="no column 'brier'"):
        jaxcg.plot_cross_validation(both.drop(columns="brier"))


def test_a_fold_without_a_comparable_pair_is_reported(mixed):
    folds = [(np.arange(60), np.arange(60, 120)), (np.arange(60), [60])]
    with pytest.warns(UserWarning, match="1 of the 2 test folds"):
        table = cross_validate_tau(*mixed, taus=[0], key=0, cv=folds, tree=SurvivalTree(max_depth=0))
    assert table.concordance.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"taus": []}, "at least one"),
        ({"taus": [0, 1.5]}, "tau.*1.5"),
        ({"cv": 1}, "cv"),
        ({"cv": 119}, "each needs an event"),
        ({"cv": [([0], [500])]}, "cv must give pairs"),
        ({"cv": []}, "at least one fold"),
        ({"horizon": 1e6}, "the largest valid horizon is"),
        ({"tree": "cge"}, "SurvivalTree"),
        ({"key": None}, "key"),
    ],
)
def test_bad_input(mixed, change, message):
    with pytest.raises(ValueError, match=message):
        cross_validate_tau(*mixed, **{"taus": [0], "key": 0} | change)
