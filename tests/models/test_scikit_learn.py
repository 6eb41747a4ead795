"""What users of scikit-learn and scikit-survival write, for the tree and the forest alike."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.tree import SurvivalTree as PeerTree
from sksurv.util import Surv

import jaxcg


@pytest.mark.parametrize("times", [True, np.False_, [True, 2.0], np.ones(2, bool), pd.Series([True], dtype="boolean")])
def test_a_boolean_is_no_time(fitted, times):
    curve = fitted.leaves_[0].curve
    for read in (
        curve,
        curve.left_limit,
        curve.standard_error,
        fitted.to_frame,
        lambda times: jaxcg.brier_score([1, 2], [1, 1], [[0.5]] * 2, times),
    ):
        with pytest.raises(ValueError, match="got a boolean"):
            read(times)


each_model = pytest.mark.parametrize(
    "model", [jaxcg.SurvivalTree("logrank", tau=0.5), jaxcg.SurvivalForest(12, tau=0.5)], ids=["tree", "forest"]
)


@each_model
def test_curves_as_an_array_as_in_scikit_survival(mixed, model):
    X, y = mixed[0][["dose"]].fillna(0), Surv.from_dataframe("event", "time", mixed[1])
    model, peer = clone(model).fit(X, y, dropout="all"), PeerTree().fit(X, y)
    np.testing.assert_array_equal(model.unique_times_, peer.unique_times_)
    expected = [curve(peer.unique_times_) for curve in model.predict_survival_function(X, False)]
    assert np.shape(expected) == peer.predict_survival_function(X, return_array=True).shape
    np.testing.assert_array_equal(model.predict_survival_function(X, True), expected)
    np.testing.assert_array_equal(model.predict_survival_function(X, return_array=True), expected)
    assert model.predict_survival_function(X, [1, 2], return_array=True).shape == (120, 2)
    assert not hasattr(clone(model), "unique_times_")
    with pytest.raises(ValueError, match="got a boolean"):
        model.predict_survival_function(X, [True])


@each_model
def test_dropout_is_routed(mixed, model):
    X, y = mixed[0][["dose"]], mixed[1]
    dropout = ~y.event.to_numpy() & (np.arange(120) % 3 == 0)
    by_hand = [clone(model).fit(X.iloc[a], y.iloc[a], dropout=dropout[a]) for a, _ in KFold(2).split(X)]
    scores = [fit.score(X.iloc[b], y.iloc[b]) for fit, (_, b) in zip(by_hand, KFold(2).split(X), strict=True)]
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), clone(model).set_fit_request(dropout=True))
        found = cross_validate(pipeline, X, y, cv=2, params={"dropout": dropout}, return_estimator=True)
        grid = {f"{pipeline.steps[-1][0]}__tau": [0.5]}
        search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y, dropout=dropout)
        assert search.score(X, y) == pipeline.fit(X, y, dropout=dropout).score(X, y) > 0.5
        with pytest.raises(ValueError, match="sample_weight"):
            pipeline.score(X, y, sample_weight=np.ones(120))
        np.testing.assert_array_equal(found["estimator"][0].predict(X[60:]), by_hand[0].predict(X[60:]))
    assert found["test_score"].tolist() == scores
    assert search.best_score_ == np.mean(scores)
