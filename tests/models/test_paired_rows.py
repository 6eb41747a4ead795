"""Rows pair by position, so indexes that say otherwise are refused, and innocent ones are not."""

import numpy as np
import pandas as pd
import pytest

import jaxcg
from tests.cox_oracle import PBC, THREE, TRANSPLANT, Y

pytestmark = pytest.mark.filterwarnings("error")
FIRST, SHIFTED = slice(0, 40), slice(1, 41)
X = THREE[SHIFTED]
y = Y[FIRST]
IDS = pd.Index([f"p{number}" for number in range(100)])


def concordance(index, other):
    time = pd.Series(np.arange(40.0), index)
    return jaxcg.concordance_index(time, np.ones(40), pd.Series(-np.arange(40.0), other))


@pytest.mark.parametrize(
    "call",
    [
        lambda: jaxcg.CopulaCox().fit(X, y),
        lambda: jaxcg.CopulaCox().fit(THREE, Y).score(X, y),
        lambda: jaxcg.CopulaCox().fit(X, y.to_records(index=False), TRANSPLANT[FIRST] & False),
        lambda: jaxcg.cox_sensitivity(X, y, [0]),
        lambda: jaxcg.cox_screen(X, y, jaxcg.Independence()),
        lambda: jaxcg.SurvivalTree("logrank", max_depth=0).fit(X, y),
        lambda: jaxcg.concordance_index(y.time, y.event, X.age),
        lambda: jaxcg.brier_score(y.time, y.event, X[["age"]] / 100, [1000]),
        lambda: jaxcg.logrank_test(y.time.to_numpy(), y.event.to_numpy(), PBC.trt[SHIFTED], strata=PBC.sex[FIRST]),
    ],
)
def test_rows_that_are_shifted_are_refused_wherever_they_are_paired(call):
    with pytest.raises(ValueError, match=r"different indexes, but rows are paired by position: [01] with [01]"):
        call()


@pytest.mark.parametrize(
    ("index", "other"),
    [
        (range(40), range(40, 80)),
        (range(40), np.delete(np.arange(41), 7)),
        (range(0, 80, 2), range(1, 80, 2)),
        (IDS[FIRST], IDS[SHIFTED]),
        (IDS[:40], IDS[50:90]),
    ],
    ids=["the next rows", "one row dropped", "other rows", "shifted names", "other names"],
)
def test_other_rows_of_one_table_are_refused(index, other):
    with pytest.raises(ValueError, match="different indexes"):
        concordance(index, other)


@pytest.mark.parametrize(
    "other",
    [IDS[FIRST], range(1001, 1041), range(0, 80, 2), np.random.default_rng(0).permutation(50)[:40]],
    ids=["names", "numbers", "a subgroup", "a training set"],
)
def test_a_table_made_from_arrays_pairs_with_any_labels(other):
    assert concordance(range(40), other) == 1
