"""What would give a wrong number is used rightly, refused, or left without a number, by all three models."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import jaxcg

pytestmark = pytest.mark.filterwarnings("error")
TREE, FOREST = jaxcg.SurvivalTree("logrank", tau=0.5, max_depth=1), jaxcg.SurvivalForest(12, tau=0.5)
each_model = pytest.mark.parametrize("model", [TREE, FOREST, jaxcg.CopulaCox(tau=0.5)], ids=["tree", "forest", "cox"])


@pytest.fixture(scope="module")
def trial():
    """A year of follow-up, after which many are alive."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=120), "dose": rng.normal(size=120)})
    death, leaving = rng.exponential(25 * np.exp(-X.age)), rng.exponential(40, 120)
    time = np.minimum(np.minimum(death, leaving), 12)
    return X, pd.DataFrame({"time": time, "event": time == death, "dropout": time == leaving})


@each_model
def test_the_column_dropout_of_y_is_used(model, trial):
    X, y = trial
    expected = clone(model).fit(X, y[["time", "event"]], dropout=y.dropout).predict_survival_function(X, [6])
    renamed = y[["event", "time", "dropout"]].rename(columns={"event": "dead", "time": "months"})
    for outcome in (y, renamed.to_records(index=False)):
        np.testing.assert_equal(clone(model).fit(X, outcome).predict_survival_function(X, [6]), expected)
    clone(model).set_params(tau=0).fit(X, y)


@each_model
def test_rows_or_columns_in_doubt_are_refused(model, trial):
    X, y = trial
    fitted = clone(model).fit(X, y)
    for call in (clone(model).fit, fitted.score):
        with pytest.raises(ValueError, match="same index in another order"):
            call(X.sort_values("age"), y)
    with pytest.raises(ValueError, match="no feature names"):
        fitted.predict(X[["dose", "age"]].to_numpy())


@each_model
def test_a_copy_of_the_outcome_is_refused(model, trial):
    X, y = trial
    with pytest.raises(ValueError, match=r"'days' of X seems to be the follow-up time.*known_at_entry"):
        clone(model).fit(X.assign(days=30.4 * y.time), y)


@pytest.mark.parametrize("model", [TREE, FOREST], ids=["tree", "forest"])
def test_no_number_past_the_follow_up_unless_the_curve_is_0(model, trial):
    X, y = trial
    fitted = clone(model).fit(X, y)
    assert np.isfinite(fitted.predict_survival_function(X, [12])).all()
    for predict in (fitted.predict_survival_function, fitted.predict_cumulative_hazard_function):
        with pytest.warns(UserWarning, match="unknown .NaN.") as caught:
            found = predict(X, [6, 60])
        assert len(caught) == 1
        assert np.isnan(found[0]).tolist() == [False, True]
        assert (np.isnan(found[:, 1]) | np.isin(found[:, 1], [0, np.inf])).all()
        with pytest.warns(UserWarning, match="ends at time 12"):
            np.testing.assert_equal(predict(X[:1])[0]([6, 60]), found[0])
    everyone_died = fitted.fit(X, y.assign(event=True, dropout=False))
    assert (everyone_died.predict_survival_function(X, [60]) == 0).all()
    assert everyone_died.predict_survival_function(X[:1])[0](60) == 0
