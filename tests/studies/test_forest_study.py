import jax
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg.studies.kinds.config import load_config
from tests.models.held import weighted_brier

GRID = {"n": 60, "n_covariates": 6, "block_size": 2, "effect": 1.0, "tau": 0.25, "censoring": 0.3}
TREES = {"kind": "tree", "seed": 1, "n_simulations": 1, "assumed_taus": 0.0, "grid": GRID}
TREES |= {"max_depth": 0, "logrank": False}
CONFIG = TREES | {"forest": {"n_estimators": 8, "min_samples_leaf": 4}}


@pytest.mark.slow
def test_a_forests_row_equals_the_public_functions(tmp_path):
    results, study = jaxcg.run_study(CONFIG, tmp_path), load_config(CONFIG)
    assert results.criterion.tolist() == ["cge", "forest"]
    assert (tmp_path / "figures" / "trees_n60.png").exists()
    with jax.enable_x64():
        train, (_, values, test), key = study.draw(study.scenarios()[0], 0)
    y = pd.DataFrame({"time": train.cohort.time, "event": train.cohort.event})
    forest = jaxcg.SurvivalForest(8, min_samples_leaf=4, random_state=key).fit(train.values.T, y)
    end, row, columns = test.time.max(), results.iloc[1], forest._model.ensemble.nodes.column
    grid = np.union1d(0, [t for t in (*y.time, *test.time) if t < end])
    for name, tau in (("brier_km", 0), ("brier_cge", 0.25)):
        survival = np.array([own(np.minimum(grid, own.end)) for own in forest.predict_survival_function(values.T)])
        brier = weighted_brier(test, survival, grid, jaxcg.Clayton(tau=tau))
        assert row[name] == pytest.approx(brier @ np.diff(grid, append=end) / end)
    assert row.concordance == jaxcg.concordance_index(test.time, test.event, forest.predict(values.T))
    assert (row.leaves, row.precision) == ((columns < 0).sum() / 8, np.mean(columns[columns >= 0] < 4))


def test_without_the_table_a_config_is_recorded_as_before():
    assert "forest" not in load_config(TREES).model_dump(exclude_none=True)
    assert load_config(TREES).scenarios() == load_config(CONFIG).scenarios()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"n_estimators": 0}, "forest: n_estimators"),
        ({"max_features": 7}, "forest: max_features"),
        ({"x": 1}, "forest.x"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        load_config(TREES | {"forest": table})
