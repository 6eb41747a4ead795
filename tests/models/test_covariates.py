import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sksurv import datasets

import jaxcg
from jaxcg import SurvivalTree
from jaxcg.models.common.covariates import Covariate, encode, learn_covariates
from jaxcg.models.common.inputs import training_data
from jaxcg.models.common.outcome_copies import outcome_copies
from jaxcg.runtime.checks.cohort import Cohort

pytestmark = pytest.mark.filterwarnings("error")


def stump(values, dies_early):
    """The tree of one column, in which the flagged subjects all die before the others."""
    y = pd.DataFrame({"time": np.where(dies_early, 1, 100) + np.arange(len(values)) % 5, "event": True})
    return SurvivalTree("logrank", max_depth=1, min_samples_leaf=5).fit(pd.DataFrame({"x": values}), y)


def leaves(tree, values):
    return tree.apply(pd.DataFrame({"x": values})).tolist()


def conditions(tree):
    return tree.to_frame().condition[1:].tolist()


@pytest.mark.parametrize(
    ("early", "expected", "routed"),
    [
        ([0, 1, 1], ["x <= 1.5", "x > 1.5 or missing"], [1, 2, 2]),
        ([1, 0, 1], ["x > 1.5", "x <= 1.5 or missing"], [2, 1, 2]),
        ([0, 0, 1], ["x is not missing", "x is missing"], [1, 1, 2]),
    ],
)
def test_missing_values_go_where_they_fit_and_no_row_is_dropped(early, expected, routed):
    tree = stump(np.repeat([1.5, 2.5, np.nan], 20), np.repeat(early, 20))
    assert conditions(tree) == expected
    assert leaves(tree, [-9, 99, np.nan]) == routed
    assert sum(leaf.size for leaf in tree.leaves_) == 60


@pytest.mark.parametrize(("sizes", "larger"), [([40, 20], 1), ([20, 40], 2)])
def test_what_the_node_never_saw_follows_the_larger_child(sizes, larger):
    early = np.repeat([0, 1], sizes)
    assert leaves(stump(np.repeat([1.0, 2.0], sizes), early), [None]) == [larger]
    for column in (np.repeat(["a", "b"], sizes), pd.Categorical(np.repeat(["a", "b"], sizes), ordered=True)):
        with pytest.warns(UserWarning, match="'x' has levels that the tree was not grown on: 'new'"):
            assert leaves(stump(column, early), ["a", "b", "new", None]) == [1, 2, larger, larger]


def test_levels_are_grouped_and_missing_is_one_of_them():
    tree = stump(np.repeat(["a", "b", "c", None], 15), np.repeat([0, 1, 0, 1], 15))
    assert conditions(tree) == ["x in {a, c}", "x = b or missing"]
    assert leaves(tree, pd.Categorical(["c", None, "b", "a"], ["c", "b", "a", "z"])) == [1, 2, 2, 1]


def test_one_of_many_levels_against_the_rest():
    levels = np.repeat(list("abcdefghij"), 6)
    assert conditions(stump(levels, levels == "d")) == ["x != d", "x = d"]


def test_an_ordered_column_keeps_its_order_even_for_a_level_without_subjects():
    column = pd.Categorical(np.repeat(["low", "mid", "high"], 20), ["none", "low", "mid", "high"], ordered=True)
    tree = stump(column, column != "low")
    assert conditions(tree) == ["x <= low", "x > low"]
    assert leaves(tree, ["none", "high"]) == [1, 2]


@pytest.mark.parametrize("dtype", ["bool", "boolean", "object"])
def test_booleans(dtype):
    flag = np.arange(60) < 30
    tree = stump(pd.Series(flag, dtype=dtype), flag)
    assert conditions(tree) == ["x is false", "x is true"]
    assert leaves(tree, [0, 1]) == leaves(tree, [False, True]) == [1, 2]
    with pytest.raises(ValueError, match=r"true or false.*got 2"):
        leaves(tree, [2])


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "object", "float32"])
def test_nullable_numbers(dtype):
    tree = stump(pd.Series([1, 2, None] * 20, dtype=dtype), [0, 1, 1] * 20)
    assert conditions(tree) == ["x <= 1", "x > 1 or missing"]


def test_a_value_on_the_cutoff_survives_float32_and_close_values_stay_apart():
    for fit, predict in [(np.float64, np.float32), (np.float32, np.float64)]:
        for values in ([0.1, 0.2], [0.7, 0.8]):
            assert leaves(stump(fit(values * 30), [0, 1] * 30), predict(values)) == [1, 2]
    for values in ([1.7e9, 1.7e9 + 1], [0.3, np.nextafter(0.3, 1)]):
        assert leaves(stump(values * 30, [0, 1] * 30), values) == [1, 2]


def test_integer_levels_match_their_floats():
    tree = stump(pd.Categorical([1, 2, 3] * 20), [0, 1, 0] * 20)
    assert leaves(tree, [1.0, 2.0, 3.0, np.nan])[:3] == leaves(tree, ["1", "2", "3"]) == [1, 2, 1]


def test_a_list_of_mixed_rows_keeps_its_numbers():
    y = pd.DataFrame({"time": [1, 2, 9] * 20, "event": True})
    tree = SurvivalTree("logrank", max_depth=1).fit([[1.0, "a"], [2.0, "a"], [10.0, "a"]] * 20, y)
    assert tree.to_frame().feature[0] == "x0"
    assert tree.apply([[50, "a"], [0.5, "a"]]).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0] * 59 + [np.inf], "'x' must be finite or missing; got inf in row 59"),
        (pd.Series([1.0] * 59 + [-np.inf], dtype=object), "got -inf in row 59"),
        ([1, 2, 3] * 19 + [1, 2, "?"], "numbers, but also the text '\\?'"),
        ([str(k / 2) for k in range(60)], "numbers as text"),
        (pd.date_range("2020-01-01", periods=60), "datetime.*number of days"),
        ([1j] * 60, "complex"),
        ([[1, 2]] * 60, "must hold numbers, booleans or text"),
    ],
)
def test_bad_columns_at_fit(values, message):
    with pytest.raises(ValueError, match=message):
        stump(values, [0, 1] * 30)


def test_a_column_that_changed_its_kind():
    with pytest.raises(ValueError, match=r"'x' was numeric.*'high'"):
        leaves(stump([1, 2] * 30, [0, 1] * 30), [1, "high"])
    with pytest.raises(ValueError, match=r"'x' held text.*got 1"):
        leaves(stump(["f", "m"] * 30, [0, 1] * 30), [1, 0])
    with pytest.raises(ValueError, match="finite"):
        leaves(stump([1, 2] * 30, [0, 1] * 30), [np.inf])


SPREAD = np.random.default_rng(0).choice(5000, 60, replace=False)


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [
        ("code", [f"P-{k}" for k in range(60)], "identifier"),
        ("number", np.random.default_rng(0).permutation(60), "identifier"),
        ("number", np.sort(SPREAD), "identifier"),
        ("patient_id", SPREAD, "identifier"),
        ("lipid", SPREAD, None),
        ("weight", SPREAD / 7, None),
        ("site_id", np.arange(60) % 5, None),
    ],
)
def test_warnings_about_columns(name, values, warned):
    y = pd.DataFrame({"time": np.arange(60) / 7, "event": True})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SurvivalTree(max_depth=0).fit(pd.DataFrame({name: values}), y)
    assert [warned in str(w.message) and name in str(w.message) for w in caught] == [True] * bool(warned)


@pytest.mark.parametrize("outcome", ["follow-up time", "event"])
def test_a_copy_of_the_outcome_in_another_form_is_refused(outcome):
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"time": rng.exponential(30, 60), "event": rng.random(60) < 0.5})
    copy = (30.4 * y.time).round() + 0.5 if outcome != "event" else y.event.map({True: "Dead", False: "Alive"})
    with pytest.raises(ValueError, match=f"'copy' of X seems to be the {outcome} itself"):
        training_data(pd.DataFrame({"copy": copy.mask(y.index == 3)}), y)


def copies_in(X, y):
    data = Cohort(y.time.to_numpy(float), y.event.to_numpy(bool))
    covariates = learn_covariates(X)
    return [name for name, _ in outcome_copies(covariates, encode(X, covariates), data)]


@pytest.mark.parametrize("n", [120, 3000])
def test_what_is_made_from_the_outcome_is_found(n):
    rng = np.random.default_rng(n)
    time, event = pd.Series(rng.exponential(500, n).round() + 1), pd.Series(rng.random(n) < 0.6)
    labels = pd.Series(rng.choice(list("abcdefgh"), n))
    copies = {
        "years": time // 365,
        "years with a slip": time // 365 + (time.index == 5),
        "years left": 20 - time // 365,
        "class": pd.cut(time, [0, 90, 365, 730, np.inf], labels=["early", "1y", "2y", "late"]).astype(str),
        "first year survived": time > 365,
        "log": np.log(time),
        "reason": labels.mask(event),
        "some reasons": labels.mask(event | (labels < "d")),
        "age at death": pd.Series(rng.normal(70, 9, n)).where(event),
        "status": labels.where(event, "alive"),
        "status with a slip": event ^ (event.index == 5),
    }
    assert copies_in(pd.DataFrame(copies), pd.DataFrame({"time": time, "event": event})) == list(copies)


@pytest.mark.parametrize("seed", range(12))
def test_strong_predictors_are_no_copies(seed):
    rng, n = np.random.default_rng(seed), [40, 200, 3000][seed % 3]
    x, entry = rng.normal(size=n), rng.uniform(0, 10, n)
    for column, rate in product([x, x > 0, x > 1.3, np.digitize(x, [-0.5, 0.5])], [1, 0.01, 1e-4]):
        death = rng.exponential(10.0 ** -(column - np.mean(column)) / rate)
        y = pd.DataFrame({"time": np.minimum(death, 12 - entry), "event": death < 12 - entry})
        X = pd.DataFrame({"marker": column, "rare test": np.where(rng.random(n) < 0.2, x, np.nan)})
        assert copies_in(X.assign(entry_year=entry // 1) if y.event.sum() >= 5 else X, y) == []


def test_real_data_hold_no_copy_but_flchains_cause_of_death():
    pbc = jaxcg.load_pbc()
    assert copies_in(pbc.drop(columns=["id", "time", "status"]), pbc.assign(event=pbc.status == 2)) == []
    for name in ("aids", "breast_cancer", "flchain", "gbsg2", "veterans_lung_cancer", "whas500"):
        X, y = getattr(datasets, f"load_{name}")()
        assert copies_in(X, pd.DataFrame(y).set_axis(["event", "time"], axis=1)) == ["chapter"] * (name == "flchain")


@pytest.mark.parametrize(
    ("levels", "values", "codes"),
    [
        (("1", "2", "3", "X"), ["1.0", "2.00", "3,0", "X"], [0, 1, 2, 3]),
        (("1", "2", "3", "X"), [1.0, 2.0], [0, 1]),
        (("1.0", "2.0", "X"), ["2", 1], [1, 0]),
        (("01", "1.50", "X"), [1.5, 1], [1, 0]),
        (("1", "1.0", "X"), ["1.0", "1"], [1, 0]),
    ],
)
def test_a_level_that_is_a_number_is_known_in_another_spelling(levels, values, codes):
    assert encode(pd.DataFrame({"a": values}), [Covariate("a", "nominal", levels)]).tolist() == [codes]


def test_labels_that_only_look_like_one_number_stay_apart():
    with pytest.warns(UserWarning, match="the forest was not grown on: '1.10', '01', '1,000'"):
        encode(pd.DataFrame({"a": ["1.10", "01", "1,000"]}), [Covariate("a", "nominal", ("1", "1.1"))], "forest")
