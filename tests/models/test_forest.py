import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

import jaxcg
from jaxcg import SurvivalForest
from jaxcg.metrics.concordance import count_pairs
from jaxcg.models.common import estimator
from jaxcg.models.common.inputs import key_from
from jaxcg.models.forest import curves as forest_curves
from jaxcg.models.forest import ensemble, out_of_bag
from jaxcg.models.forest.grow import cutoffs_drawn
from jaxcg.models.forest.importance import shuffle
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.threads import in_float64
from tests.forest_oracle import SavedForest

TIMES = [0, 0.3, 1, 4, 15, 1000]
pytestmark = pytest.mark.filterwarnings("ignore:.*unknown .NaN.")


@pytest.fixture(scope="module")
def dropout(mixed):
    return ~mixed[1].event.to_numpy() & (np.arange(120) % 3 > 0)


@pytest.fixture(scope="module")
def forest(mixed, dropout):
    return SurvivalForest(12, tau=0.5, min_samples_leaf=4).fit(*mixed, dropout=dropout)


@pytest.fixture(scope="module")
def saved(forest, tmp_path_factory):
    forest.save(path := tmp_path_factory.mktemp("forest") / "forest.json", include_training_data=True)
    return SavedForest(path)


@pytest.fixture(scope="module")
def rows(forest, mixed):
    """The training rows in the forest's order."""
    return mixed[0].iloc[np.argsort(forest._training.position)].to_dict("records")


def test_trees_hold_their_subsamples_in_the_leaves_that_the_rules_give(saved, rows):
    assert len({own.tobytes() for own in saved.leaves < 0}) == 12
    assert set(saved.column) == {-1, 0, 1, 2, 3}
    for tree, own in enumerate(saved.leaves):
        drawn = np.flatnonzero(own >= 0)
        assert len(drawn) == round(0.632 * 120)
        assert np.unique(own[drawn], return_counts=True)[1].min() >= 4
        assert [saved.leaf(tree, rows[k]) for k in drawn] == own[drawn].tolist()


@pytest.mark.parametrize("tau", [None, 0, -0.5, 0.99])
def test_predictions_are_the_cge_of_the_neighbours(forest, saved, mixed, tau):
    X = mixed[0][:6].astype({"grade": object, "smoker": object})
    X.loc[0, "site"], X.loc[1, "grade"], X.loc[2, "site"], X.loc[3, "smoker"] = "moon", "new", None, None
    X.loc[4, "dose"], X.loc[5, "dose"] = np.nan, 1e9
    copula, event_times = jaxcg.Clayton(tau=0.5 if tau is None else tau), mixed[1].time[mixed[1].event]
    expected = np.array([saved.survival(row, copula, event_times, holds=True) for row in X.to_dict("records")])
    with pytest.warns(UserWarning, match="not grown on"):
        curves, risk = forest.predict_survival_function(X, TIMES, tau), forest.predict(X, tau)
    np.testing.assert_allclose(curves, [saved.survival(row, copula, TIMES) for row in X.to_dict("records")], atol=1e-10)
    np.testing.assert_allclose(risk, 1 - expected.mean(axis=1), atol=1e-10)


def test_out_of_bag_results_use_only_the_trees_without_the_subject(forest, saved, mixed, rows):
    curves = forest.oob_survival_function(TIMES)
    for row, k in enumerate(forest._training.position[:8]):
        expected = saved.survival(rows[k], jaxcg.Clayton(tau=0.5), TIMES, np.flatnonzero(saved.leaves[:, k] < 0))
        np.testing.assert_allclose(curves[row], expected, atol=1e-10)
    few = clone(forest).set_params(n_estimators=2).fit(*mixed, dropout="all")
    assert 44 < np.sum(~np.isnan(few.oob_survival_function([0]))) <= 88


def out_of_bag_pairs(saved, rows, cohort, tau=0.5):
    """`pair_table`, with each pair ranked by its leaves' risks in the trees that lack both."""
    copula, times = jaxcg.Clayton(tau=tau), cohort.time[cohort.event]

    @cache
    def risk(tree, leaf):
        members = cohort.take(saved.leaves[tree] == leaf)
        curve = jaxcg.copula_graphic(members.time, members.event, copula, dropout=members.dropout)
        return 1 - curve(np.minimum(times, members.time.max())).mean()  # A leaf's curve keeps its last value.

    lacks = saved.leaves < 0
    risks = np.array([[risk(tree, saved.leaf(tree, row)) for row in rows] for tree in range(len(lacks))])
    both = lacks[:, :, None] & lacks[:, None, :]
    lead = np.sum(both * (risks[:, :, None] - risks[:, None, :]), axis=0)
    return pair_table(cohort.time, cohort.event, lead.round(12), both.any(axis=0))


def test_the_score_ranks_each_pair_by_the_trees_without_both(forest, saved, rows, monkeypatch):
    concordant, comparable = out_of_bag_pairs(saved, rows, forest._model.ensemble.cohort)
    assert forest.oob_score_ == pytest.approx(concordant.sum() / comparable.sum(), abs=1e-12)
    monkeypatch.setattr(out_of_bag, "MAX_GROUP", 50)
    grouped = out_of_bag.OutOfBag(forest._model.ensemble, jaxcg.Clayton(tau=0.5), 2)
    assert len(grouped.groups) == 3
    assert sorted(np.concatenate(grouped.groups)) == list(range(120))
    within = [sum(table[np.ix_(group, group)].sum() for group in grouped.groups) for table in (concordant, comparable)]
    assert grouped.score(forest._training.values, 2) == pytest.approx(within[0] / within[1], abs=1e-12)


@pytest.mark.slow
def test_like_subjects_are_not_ranked_against_their_outcomes():
    pbc = jaxcg.load_pbc()
    X, y = pbc[["edema"]], pbc[["time"]].assign(event=pbc.status == 2)
    forest, expected = SurvivalForest().fit(X, y), jaxcg.concordance_index(y.time, y.event, X.edema)
    assert forest.oob_score_ == pytest.approx(expected, abs=0.002)
    assert round(expected, 2) == 0.63
    assert forest.importances().importance[0] == pytest.approx(expected - 0.5, abs=0.02)
    assert SurvivalForest(20).fit(X * 0, y).oob_score_ == 0.5
    assert SurvivalForest(20, max_depth=0).fit(pbc[["bili"]], y).oob_score_ == 0.5


@pytest.mark.slow
def test_noise_scores_a_half_and_has_no_importance(mixed):
    """Stumps make many subjects alike."""
    found = []
    for rng in map(np.random.default_rng, range(30)):
        forest = SurvivalForest(100, max_depth=1).fit(rng.normal(size=(120, 1)), mixed[1])
        found.append([forest.oob_score_ - 0.5, forest.importances(n_repeats=1).importance[0]])
    assert (np.abs(np.mean(found, axis=0)) < 3 * np.std(found, axis=0) / np.sqrt(30)).all()


def test_a_notebook_computes_nothing(forest, mixed):
    fresh = clone(forest).fit(*mixed, dropout="all")
    assert "SurvivalForest" in fresh._repr_mimebundle_()["text/html"]
    assert "n_features_in_" in dir(fresh)
    assert fresh._model.oob_score is None
    assert fresh.oob_score_ > 0.5
    assert "oob_score_" in dir(fresh)


def test_a_forest_without_splits_gives_its_subsamples_cge(mixed, dropout):
    X, y = mixed
    stump = SurvivalForest(1, tau=0.5, max_depth=0).fit(X, y, dropout=dropout)
    drawn = np.isnan(stump.oob_survival_function([1])[:, 0])
    curve = jaxcg.copula_graphic(y.time[drawn], y.event[drawn], jaxcg.Clayton(tau=0.5), dropout=dropout[drawn])
    np.testing.assert_allclose(stump.predict_survival_function(X[:1], TIMES)[0], curve(TIMES), atol=1e-12)


def test_threads_batches_row_order_and_more_trees_change_nothing(forest, mixed, dropout, monkeypatch):
    (X, y), order = mixed, np.random.default_rng(0).permutation(120)
    expected = forest.predict(X)
    other = clone(forest).set_params(n_jobs=1).fit(X.iloc[order], y.iloc[order], dropout=dropout[order])
    np.testing.assert_array_equal(other.oob_survival_function(TIMES), forest.oob_survival_function(TIMES)[order])
    more = clone(forest).set_params(n_estimators=14, n_jobs=3).fit(X, y, dropout=dropout)
    np.testing.assert_array_equal(more._model.ensemble.leaves[:12], forest._model.ensemble.leaves)
    assert not np.array_equal(clone(forest).set_params(random_state=1).fit(X, y, dropout=dropout).predict(X), expected)
    np.testing.assert_array_equal(forest.predict(pd.concat([X] * 5)), np.tile(expected, 5))
    monkeypatch.setattr(ensemble, "_NEIGHBOURS", 100)
    np.testing.assert_array_equal(other.predict(X), expected)


@pytest.mark.parametrize("kind", ["number", "missing", "subset", "rare"])
def test_a_root_finds_the_column_that_matters(mixed, kind):
    X, rng = mixed[0].copy(), np.random.default_rng(1)
    X["smoker"] = np.arange(120) >= 24 if kind == "rare" else X.smoker
    column, early = {
        "number": (0, X.dose.fillna(0) > 3),
        "missing": (0, X.dose.isna()),
        "subset": (1, X.site.isin(["east", "south"])),
        "rare": (3, ~X.smoker),
    }[kind]
    y = pd.DataFrame({"time": rng.random(120) + ~early, "event": True})
    stumps = SurvivalForest(200, tau=0.5, max_depth=1).fit(X, y)
    columns = stumps._model.ensemble.nodes.column
    # Two of the four columns are drawn, so the best can have a half of the roots, and a blind choice has a quarter.
    assert len(columns) <= 600
    assert 0.36 < np.sum(columns == column) / 200 < 0.6
    assert stumps.predict(X)[early].mean() > stumps.predict(X)[~early].mean() + 0.05


@pytest.mark.parametrize("seed", range(12))
def test_tiny_and_degenerate_data_give_curves(mixed, seed):
    rng, n = np.random.default_rng(seed), [1, 2, 3, 9, 20, 40][seed % 6]
    X = mixed[0].sample(n, random_state=seed).assign(dose=rng.choice([np.nan, -1e300, 1, 1 + 2e-16, 1e300], n))
    y = pd.DataFrame({"time": rng.integers(0, 1 + seed % 4, n), "event": rng.random(n) < seed % 3 / 2}, index=X.index)
    forest = SurvivalForest(3, tau=0.5, min_samples_leaf=3, random_state=seed).fit(X, y, dropout="all")
    curves = forest.predict_survival_function(X, [0, 1, 2, 3])
    assert not ((curves < 0) | (curves > 1)).any()
    assert not np.isnan(curves[:, 0]).any()
    assert not (np.diff(curves) > 0).any()
    assert not (curves < 1).any() or y.event.any()
    assert np.isnan(forest.oob_score_) or 0 <= forest.oob_score_ <= 1


@pytest.mark.slow
def test_one_column_with_logrank_splits_and_leaves_of_one():
    """The fewest lanes that the kernel meets. Every subject's time is its rank."""
    x = np.random.default_rng(0).normal(size=(80, 1))
    y = pd.DataFrame({"time": x[:, 0].argsort().argsort() + 1.0, "event": True})
    X = pd.DataFrame(x, columns=["x"])
    X.attrs["known_at_entry"] = ["x"]
    with pytest.warns(UserWarning, match="the follow-up time itself"):
        forest = SurvivalForest(20, criterion="logrank", min_samples_leaf=1).fit(X, y)
    assert forest.oob_score_ > 0.97
    assert forest._model.ensemble.tree_sizes.max() > 90


@pytest.mark.slow
def test_more_candidates_than_one_kernel_holds():
    X = np.random.default_rng(0).normal(size=(80, 600))
    y = pd.DataFrame({"time": np.random.default_rng(1).random(80) + (X[:, 7] > 0), "event": True})
    forest = SurvivalForest(4, tau=0.5, max_features=None, max_depth=1).fit(X, y)
    assert forest._model.ensemble.nodes.column[::3].tolist() == [7] * 4


def test_the_cutoffs_that_seeded_forests_rely_on():
    assert [cutoffs_drawn(columns) for columns in (1, 4, 5, 10, 16, 600)] == [8, 8, 6, 3, 2, 2]


def test_curves_as_functions(forest, mixed, monkeypatch):
    X, y = mixed
    functions = forest.predict_survival_function(X[:3], tau=0)
    assert functions.shape == (3,)
    assert np.array_equal(functions[0].x, np.unique(y.time)[: len(functions[0].x)])
    np.testing.assert_array_equal([own(TIMES) for own in functions], forest.predict_survival_function(X[:3], TIMES, 0))
    monkeypatch.setattr(estimator, "MAX_STEPS", 1000)
    with pytest.raises(ValueError, match="give times"):
        forest.predict_survival_function(X)
    with pytest.raises(ValueError, match="give times"):
        forest.predict_survival_function(X, return_array=True)


def test_medians_follow_the_curves_convention():
    time = np.arange(1.0, 5)
    survival = [[0.75, 0.5, 0.25, 0], [0.9, 0.8, 0.7, 0.6], [0.9, 0.4, 0.4, 0.1], [0.75, 0.5, 0.5, 0.5]]
    curves = forest_curves.NeighbourCurves(np.arange(0, 17, 4), np.tile(np.arange(4), 4), np.ravel(survival))
    np.testing.assert_array_equal(forest_curves.median_reader(Cohort(time, time > 0))(curves), [2.5, np.nan, 2, 3])


def pair_table(time, event, lead, judged):
    comparable = judged & event[:, None] & ((time[:, None] < time) | (time[:, None] == time) & ~event)
    return comparable * (np.sign(lead) + 1) / 2, comparable


@pytest.mark.parametrize("n", [2, 7, 16, 33, 100])
def test_each_subjects_pairs(n):
    rng = np.random.default_rng(n)
    cohort = Cohort(rng.integers(0, 9, n) * 1.0, rng.permutation(n) < 0.6 * n).sorted()
    risk, judged = rng.integers(0, 12, (n, n)), rng.random((n, n)) < 0.8
    expected = pair_table(cohort.time, cohort.event, risk - risk.T, judged)
    for found, table in zip(count_pairs(cohort, risk, judged), expected, strict=True):
        np.testing.assert_array_equal(found, table.sum(axis=0) + table.sum(axis=1))


def test_importance_is_the_loss_of_c_with_its_jackknife_error(mixed, tmp_path):
    forest = SurvivalForest(30).fit(*mixed)
    table = forest.importances(n_repeats=2, level=0.9, random_state=3)
    assert table.feature.iloc[-1] == "smoker"
    assert table.importance.is_monotonic_decreasing
    assert table.lower[0] > 0
    pd.testing.assert_frame_equal(
        forest.set_params(n_jobs=1).importances(n_repeats=2, level=0.9, random_state=3), table
    )

    forest.save(tmp_path / "forest.json", include_training_data=True)
    saved, X = SavedForest(tmp_path / "forest.json"), mixed[0].iloc[np.argsort(forest._training.position)]

    def pairs(order):
        shuffled = X.assign(site=X.site.to_numpy()[order]).to_dict("records")
        return out_of_bag_pairs(saved, shuffled, forest._model.ensemble.cohort, tau=0)

    intact, comparable = pairs(np.arange(120))
    lost = intact - np.mean([pairs(shuffle(key_from(3), 1, repeat, 120))[0] for repeat in range(2)], axis=0)

    def loss(weights):
        return weights @ lost @ weights / (weights @ comparable @ weights)

    error = np.linalg.norm([loss(1 + 1e-20j * step).imag / 1e-20 for step in np.eye(120)])
    expected = [importance := loss(np.ones(120)), error, importance - 1.6448536 * error, importance + 1.6448536 * error]
    np.testing.assert_allclose(table.set_index("feature").loc["site"], expected, atol=1e-8)


def test_under_a_copula_importance_is_the_gain_in_the_imputed_brier_score(mixed, dropout):
    forest = SurvivalForest(30, tau=0.5).fit(*mixed, dropout=dropout)
    grown, values, copula = forest._model.ensemble, forest._training.values, jaxcg.Clayton(tau=0.5)
    time, event = grown.cohort.time, grown.cohort.event
    times = np.quantile(time[event & (time < time.max())], np.arange(0.05, 1, 0.1), method="lower")

    left, site = grown.cohort.dropout, values[1]

    def curve(members, at, of="survival"):
        own = jaxcg.copula_graphic(time[members], event[members], copula, of=of, dropout=left[members])
        return own(np.minimum(at, own.time[-1]))

    # Each site has its own drop-out curve. Clayton's phi' at theta = 2 is -u^-3, and C(u, v)^-2 is u^-2 + v^-2 - 1.
    staying = np.array([max(curve(site == own, at, "dropout"), 1e-100) for own, at in zip(site, time, strict=True)])
    then, now = (sum(curve(site == k, at) * np.mean(site == k) for k in range(4)) + 1e-99 for at in (time, times))
    chance = ((then**-2 + staying**-2 - 1)[:, None] / (now**-2 + staying[:, None] ** -2 - 1)) ** 1.5
    alive = np.where(time[:, None] > times, 1, chance * left[:, None])
    ended = jaxcg.copula_graphic(time, event | left, jaxcg.Independence(), of="censoring")
    weight = np.where(time[:, None] > times, 1 / ended(times), ((event | left) / ended.left_limit(time))[:, None])

    def score(values):
        read = forest_curves.survival_reader(grown.cohort, times, holds=True)
        survival = forest_curves.read_curves(grown, values, copula, read, out_of_bag=True)
        return np.mean(weight * (alive * (1 - survival) ** 2 + (1 - alive) * survival**2))

    shuffled = values.copy()
    shuffled[1] = values[1, shuffle(key_from(0), 1, 0, 120)]
    table = forest.importances(n_repeats=1)
    assert table.attrs["measure"] == "Brier score added"
    assert table.set_index("feature").importance["site"] == pytest.approx(score(shuffled) - score(values))
    assert table.lower[0] > 0


def test_plots(forest, mixed):
    table = forest.importances(n_repeats=1)
    ax = forest.plot_importances(table)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.feature)
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), table.importance)
    X = mixed[0].iloc[[7, 9]]
    panels = forest.plot_curves(X, [0.5, 0])
    assert [ax.get_title() for ax in panels] == ["Subject 7", "Subject 9"]
    time, survival = panels[1].lines[0].get_data()
    np.testing.assert_array_equal(survival[1:], forest.predict_survival_function(X, time[1:], 0)[1])


def test_is_a_scikit_learn_estimator(forest, mixed):
    X, y = mixed
    assert repr(forest) == "SurvivalForest(min_samples_leaf=4, n_estimators=12, tau=0.5)"
    assert list(forest.feature_names_in_) == list(X)
    assert forest.n_features_in_ == 4
    assert cross_val_score(forest, X, y, cv=2, params={"dropout": "all"}).min() > 0.7
    copy = pickle.loads(pickle.dumps(forest))
    np.testing.assert_array_equal(copy.predict(X[X.columns[::-1]]), forest.predict(X))
    for use in (lambda own: own.predict(X), lambda own: own.oob_score_, SurvivalForest.importances):
        with pytest.raises(NotFittedError):
            use(SurvivalForest())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("n_estimators", value) for value in (0, 2.5, 10**6)),
        *(("max_features", value) for value in (0, 5, 1.5, "log", True, float("nan"))),
        ("criterion", "gini"),
        ("copula", "normal"),
        ("tau", 1),
        ("min_samples_leaf", 0),
        ("max_depth", -1),
        ("n_jobs", 0),
        ("random_state", "a"),
    ],
)
def test_bad_settings(mixed, name, value):
    with pytest.raises(ValueError, match=name):
        SurvivalForest(**{name: value}).fit(*mixed)


def test_bad_calls(forest, mixed):
    X, y = mixed
    for call, message in [
        (lambda: forest.predict(X, tau=1), "tau"),
        (lambda: forest.predict(X, tau=[0.1, 0.2]), "tau"),
        (lambda: forest.predict(X[["dose"]]), "missing columns"),
        (lambda: forest.predict_survival_function(X, [-1]), "times"),
        (lambda: forest.importances(n_repeats=0), "n_repeats"),
        (lambda: forest.importances(level=95), "level"),
        (lambda: forest.plot_curves(X), "rows of X"),
        (lambda: forest.plot_importances(X), "table from importances"),
        (lambda: clone(forest).fit(X, y.assign(event=False), dropout="all").importances(), "no pair"),
        (lambda: SurvivalForest(100_000).fit(pd.concat([X] * 9), pd.concat([y] * 9)), "times n_estimators"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_sorting_and_the_product_find_the_same_neighbours(forest, mixed):
    grown, values = forest._model.ensemble, forest._training.values
    asked = np.random.default_rng(0).random((12, 120)) < 0.7
    with in_float64():
        leaves = grown.reach(values, asked)
    sizes = grown.node_sizes[leaves] * asked.T
    by_sorting, by_product = grown._by_sorting(leaves, sizes), grown._by_product(leaves, sizes)
    for part in ("indptr", "indices", "data"):
        np.testing.assert_array_equal(getattr(by_sorting, part), getattr(by_product, part))
    np.testing.assert_allclose(by_sorting.sum(axis=1), asked.sum(axis=0))
    np.testing.assert_array_equal(forest.predict(pd.concat([mixed[0]] * 70)), np.tile(forest.predict(mixed[0]), 70))
