from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg.studies.kinds import tree as _tree_study
from jaxcg.studies.kinds.config import load_config
from jaxcg.studies.kinds.tree import TreeStudy
from tests.models.held import held_survival, weighted_brier

GRID = {"n": 60, "n_covariates": 6, "block_size": 2, "effect": 1.0, "tau": 0.25, "censoring": 0.3}
CONFIG = {"kind": "tree", "seed": 1, "n_simulations": 3, "assumed_taus": 0.5, "grid": GRID}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("trees")


@pytest.fixture(scope="module")
def results(folder):
    return jaxcg.run_study(CONFIG, folder)


def test_equals_a_loop_over_the_public_functions(results, folder):
    study, scores = load_config(CONFIG), []
    for index in range(3):
        with jax.enable_x64():
            train, test, key = study.draw(study.scenarios()[0], index)
        assert not np.array_equal(train.cohort.time, test.cohort.time)
        y = pd.DataFrame({"time": train.cohort.time, "event": train.cohort.event})
        tree, X = (
            jaxcg.SurvivalTree(tau=0.5, adjust=None, random_state=key).fit(train.values.T, y, dropout="all"),
            test.values.T,
        )
        end = test.cohort.time.max()
        grid = np.union1d(0, [t for t in (*train.cohort.time, *test.cohort.time) if t < end])
        survival = held_survival(tree, X, grid)
        brier = [weighted_brier(test.cohort, survival, grid, jaxcg.Clayton(tau=t)) for t in (0, 0.25)]
        scores.append(
            {
                "leaves": tree.n_leaves_,
                "precision": jaxcg.selection_precision(tree, range(4)),
                "concordance_leaf": jaxcg.concordance_index(test.cohort.time, test.cohort.event, tree.apply(X)),
                "concordance": jaxcg.concordance_index(test.cohort.time, test.cohort.event, tree.predict(X)),
                "brier_km": brier[0] @ np.diff(grid, append=end) / end,
                "brier_cge": brier[1] @ np.diff(grid, append=end) / end,
            }
        )
    assert results.criterion.tolist() == ["cge", "logrank"]
    for name, values in pd.DataFrame(scores).items():
        assert results[name][0] == pytest.approx(values.mean())
        assert results[f"{name}_se"][0] == pytest.approx(values.sem(), abs=1e-7)
    assert [path.name for path in (folder / "figures").iterdir()] == ["trees_n60.png"]


def test_a_row_ignores_chunks_workers_and_the_rest_of_the_grid(results, tmp_path, monkeypatch):
    monkeypatch.setattr(TreeStudy, "chunk_size", lambda *_: 2)
    monkeypatch.setattr(TreeStudy, "figures", lambda *_: [])
    wider = CONFIG | {"tie_breaks": ["first", "strongest"], "grid": GRID | {"censoring": [0.1, 0.3]}}
    pd.testing.assert_frame_equal(jaxcg.run_study(wider, tmp_path, workers=1)[-2:].reset_index(drop=True), results)


def test_format_1_keeps_the_papers_tree_and_format_2_has_todays():
    for change, expected in [
        ({}, (None, 0.01)),
        ({"format": 2}, ("auto", 0.05)),
        ({"format": 2, "adjust": None}, (None, 0.01)),
    ]:
        study = load_config(CONFIG | change)
        assert {(tree.adjust, tree.threshold) for tree in study.trees()} == {expected}
        assert load_config(study.model_dump(mode="json", exclude_none=True)) == study


@pytest.mark.slow
def test_the_criterion_chooses_the_trees(tmp_path):
    assert [tree.criterion for tree in load_config(CONFIG | {"criterion": "logrank"}).trees()] == ["logrank"]
    table = jaxcg.run_study(CONFIG | {"format": 2, "criterion": ["rmst", "cge"], "n_simulations": 2}, tmp_path)
    assert table.criterion.tolist() == ["rmst", "cge", "logrank"]
    assert table.assumed_tau[:2].tolist() == [0.5, 0.5]


def test_the_shipped_config_has_the_papers_trees():
    study = load_config(Path(__file__).parents[2] / "configs" / "paper-trees.toml")
    assert (len(study.scenarios()), len(study.trees())) == (4, 9)
    assert {(tree.min_samples_leaf, tree.max_cutoffs) for tree in study.trees()} == {(1, None)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p_threshold": 1e-4}, "p_threshold"),
        ({"assumed_taus": [0, 1.0]}, "assumed_taus"),
        ({"tie_break": "first"}, "did you mean tie_breaks"),
        ({"max_cutoffs": 0}, "max_cutoffs"),
        ({"grid": GRID | {"block_size": 4}}, "block_size"),
        ({"grid": GRID | {"censoring": 1.0}}, "censoring"),
        ({"grid": GRID | {"copula": "normal"}}, "normal"),
        ({"grid": GRID | {"n": 10**9}}, "n times n_covariates"),
    ],
)
def test_bad_configs(change, message):
    with pytest.raises(ValueError, match=message):
        load_config(CONFIG | change)


def test_batch_size_bounds_a_trees_launch_and_changes_nothing(results, tmp_path, monkeypatch):
    asked, grow = set(), _tree_study.grow
    monkeypatch.setattr(_tree_study, "grow", lambda *a, **k: asked.add(k["batch_size"]) or grow(*a, **k))
    pd.testing.assert_frame_equal(jaxcg.run_study(CONFIG, tmp_path, batch_size=3, workers=1), results)
    assert asked == {3}
