import inspect
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcg
from jaxcg import SurvivalTree
from jaxcg.data.pbc import paper_table
from jaxcg.models.common.inputs import training_data
from jaxcg.models.common.settings import check_settings
from jaxcg.models.tree import grow as _grow
from jaxcg.models.tree.search.best_split import Split
from jaxcg.models.tree.settings import TreeSettings


def outcome(time, event=True):
    return pd.DataFrame({"time": time, "event": event})


def plain_logrank_leaves(X, y, rows, threshold):
    """The paper's algorithm, one SciPy test at a time."""
    data = lambda part: stats.CensoredData.right_censored(y.time[part], ~y.event[part])  # noqa: E731
    parts = [(rows[x[rows] <= q], rows[x[rows] > q]) for x in X.T for q in np.unique(x[rows])[:-1]]
    parts = [pair for pair in parts if min(map(len, pair)) >= 8]
    pvalues = [stats.logrank(data(lower), data(upper)).pvalue for lower, upper in parts]
    if not parts or np.nanmin(pvalues) >= threshold:
        return [tuple(rows)]
    return [leaf for part in parts[np.nanargmin(pvalues)] for leaf in plain_logrank_leaves(X, y, part, threshold)]


def test_logrank_tree_equals_a_plain_recursive_search():
    rng = np.random.default_rng(1)
    X = rng.integers(0, 4, (100, 3)).astype(float)
    y = outcome(rng.exponential(np.exp(X[:, 0] - X[:, 1])), rng.random(100) < 0.8)
    leaf = SurvivalTree("logrank", min_samples_leaf=8, adjust=None).fit(X, y).apply(X)
    expected = plain_logrank_leaves(X, y, np.arange(100), 0.01)
    assert len(expected) > 3
    assert sorted(tuple(np.flatnonzero(leaf == k)) for k in np.unique(leaf)) == sorted(expected)


def test_finds_the_covariates_that_matter(mixed, fitted):
    assert {"dose", "site"} <= set(fitted.to_frame().feature)
    assert jaxcg.selection_precision(fitted, ["dose", "site", "grade"]) > 0.7
    assert fitted.score(*mixed) > 0.75


def test_each_split_is_the_two_sample_test_with_the_longer_lived_on_the_left(mixed, fitted):
    (X, y), table = mixed, fitted.to_frame()
    leaf = fitted.apply(X)
    under = {node.node: [node.leaf] for node in table.dropna(subset="leaf").itertuples()}
    for node in reversed(list(table.dropna(subset="pvalue").itertuples())):
        left, right = (under[child] for child in table.node[table.parent == node.node])
        under[node.node] = left + right
        rows = np.isin(leaf, left + right)
        curves = [
            jaxcg.copula_graphic(y.time[part], y.event[part], jaxcg.Clayton(tau=0.5), dropout="all")
            for part in (np.isin(leaf, left), np.isin(leaf, right))
        ]
        end = min(curve.time[-1] for curve in curves)
        grid = np.union1d(0, y.time[rows & (y.time <= end)])
        gap = (curves[0](grid) - curves[1](grid))[:-1]
        assert node.statistic == pytest.approx(np.abs(gap) @ np.diff(grid) / end, rel=1e-5)
        assert gap @ np.diff(grid) > 0
        assert (node.size, node.events) == (rows.sum(), y.event[rows].sum())
        assert node.pvalue < 0.01
    assert under[0] == list(range(1, fitted.n_leaves_ + 1))


def test_row_order_and_the_unit_of_time_change_nothing(mixed, fitted):
    X, y = (table.sample(frac=1, random_state=0) for table in mixed)
    again = SurvivalTree(tau=0.5, adjust=None).fit(X, y.assign(time=y.time * 4), dropout="all")
    columns = ["condition", "size", "pvalue", "risk"]
    pd.testing.assert_frame_equal(again.to_frame()[columns], fitted.to_frame()[columns])


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_change_nothing(mixed, fitted, workers):
    settings, (sample, _) = check_settings(TreeSettings, **fitted.get_params()), training_data(*mixed)
    assert _grow.grow(jax.random.key(0), sample, settings, workers=workers).nodes == fitted._tree.nodes


def test_a_depth_limit_gives_the_top_of_the_same_tree(mixed, fitted):
    full = fitted.to_frame()
    assert full.depth.max() > 1
    for depth in (0, 1):
        top = SurvivalTree(tau=0.5, adjust=None, max_depth=depth).fit(*mixed, dropout="all").to_frame()
        assert top.condition.tolist() == full.condition[full.depth <= depth].tolist()


def test_least_leaf_size(mixed, fitted):
    sizes = [leaf.size for leaf in SurvivalTree(tau=0.5, min_samples_leaf=25).fit(*mixed, dropout="all").leaves_]
    assert len(sizes) > 1
    assert min(sizes) >= 25 > min(leaf.size for leaf in fitted.leaves_) >= 10


@pytest.mark.filterwarnings("ignore:column .x. of X seems to be the follow-up time")  # which it is
def test_cap_on_the_censored_share():
    x = pd.DataFrame({"x": np.arange(100) // 10})
    x.attrs["known_at_entry"] = ["x"]
    y = outcome(np.arange(1.0, 101), np.arange(100) < 70)
    for cap, most in [(1.0, 1.0), (0.75, 0.75), (0.7, 0.6)]:
        tree = SurvivalTree("logrank", adjust=None, max_censored_share=cap).fit(x, y)
        assert max(1 - leaf.events / leaf.size for leaf in tree.leaves_) == pytest.approx(most)


def test_tie_rules():
    rng = np.random.default_rng(2)
    truth = np.arange(100) % 2
    X = pd.DataFrame({"blurred": np.where(rng.random(100) < 0.1, 1 - truth, truth), "true": truth})
    y = outcome(rng.exponential(np.exp(3.0 * truth)))
    roots = [
        SurvivalTree(tie_break=rule, adjust=None, max_depth=1).fit(X, y).to_frame().iloc[0]
        for rule in ("first", "strongest")
    ]
    assert [(root.feature, root.pvalue) for root in roots] == [("blurred", 1 / 1001), ("true", 1 / 1001)]


@pytest.mark.slow
def test_max_t_leaves_noise_unsplit_but_finds_signal(mixed):
    X, y = mixed
    noise = np.random.default_rng(3).normal(size=(len(y), 30))
    assert SurvivalTree(adjust=None, max_depth=1).fit(noise, y).n_leaves_ == 2
    assert SurvivalTree(adjust="max_t").fit(noise, y).n_leaves_ == 1
    assert SurvivalTree(adjust="max_t", max_depth=1).fit(X, y).n_leaves_ == 2


@pytest.mark.parametrize(
    ("x", "time", "event"),
    [
        ([1.0], [1.0], True),
        ([1.0, 2], [1.0, 2], True),
        ([1.0, 2, 3, 4], [1.0, 2, 3, 4], False),
        ([1.0, 2, 3, 4], [0.0] * 4, True),
        ([1.0] * 4, [1.0, 2, 3, 4], True),
        ([np.nan] * 4, [1.0, 2, 3, 4], True),
    ],
)
def test_nothing_to_split_gives_one_leaf(x, time, event):
    X = np.array(x)[:, None]
    tree = SurvivalTree(min_samples_leaf=1, p_threshold=0.9).fit(X, outcome(time, event))
    assert tree.apply(X).tolist() == [1] * len(x)
    assert np.isfinite(tree.predict(X)).all()
    assert tree.to_text().startswith("all subjects")


def test_a_tree_deeper_than_the_stack(monkeypatch, tmp_path):
    monkeypatch.setattr(_grow, "find_split", lambda *_, **__: Split(0, 0.001, 1.0, True))
    X = np.arange(400.0)[:, None] / 7
    limit = sys.getrecursionlimit()
    SurvivalTree(max_depth=0).fit(X, outcome(np.ones(400))).to_text()  # compiling needs the usual stack
    sys.setrecursionlimit(len(inspect.stack()) + 200)
    try:
        SurvivalTree(adjust=None, min_samples_leaf=1, max_cutoffs=None).fit(X, outcome(np.ones(400))).save(
            tmp_path / "deep.json"
        )
        leaf = SurvivalTree.load(tmp_path / "deep.json").apply(X)
    finally:
        sys.setrecursionlimit(limit)
    assert leaf.tolist() == [*range(1, 400), 399]


def test_the_papers_table_and_its_candidates():
    X, y = paper_table()
    sample, _ = training_data(X, y)
    found = _grow.list_candidates(sample.values, sample.covariates, 1, None)
    assert (X.shape, y.event.sum(), len(found.rows)) == ((306, 15), 123, 1151)


def test_the_default_root_on_pbc_is_bilirubin():
    assert SurvivalTree(tau=0.375, max_depth=1).fit(*paper_table(), dropout="all").to_frame().feature[0] == "bili"
