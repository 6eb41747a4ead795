"""Columns and tables as other libraries hold them."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.metrics import as_integrated_brier_score_scorer, integrated_brier_score
from sksurv.util import Surv

import jaxcg
from jaxcg import Independence

PBC = jaxcg.load_pbc()[:150]

X, Y = PBC[["age", "bili"]], PBC[["time"]].assign(event=PBC.status == 2)


def test_an_index_in_another_order_is_refused():
    tree, risk = jaxcg.SurvivalTree("logrank", max_depth=1).fit(X, Y), X.bili.sort_values()
    calls = (
        lambda: jaxcg.concordance_index(Y.time, Y.event, risk),
        lambda: jaxcg.brier_score(Y.time, Y.event, risk.to_frame() / 30, [1000]),
        lambda: tree.score(X, Y.sort_values("time")),
        lambda: tree.fit(X, Y.sort_values("time")),
    )
    for call in calls:
        with pytest.raises(ValueError, match="same index in another order"):
            call()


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
    assert "stage <= " in ours.to_text()
    assert theirs.to_text() == ours.to_text()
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
