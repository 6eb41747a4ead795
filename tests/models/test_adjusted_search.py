"""The default tree's search. experiments/max_t and experiments/tree_criteria measure its level more closely."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcg
from jaxcg import SurvivalTree
from jaxcg.models.tree.search.adjusted import _NullMaxima


def test_only_adjust_parts_it_from_the_papers_threshold():
    assert (SurvivalTree().threshold, SurvivalTree(adjust=None).threshold) == (0.05, 0.01)


@pytest.mark.parametrize("threshold", [0.01, 0.05])
def test_stopping_early_keeps_the_level(threshold):
    """The chance of a p-value below the threshold, summed exactly over the counts of exceedances in each round."""
    rounds, level = [128] * 7 + [104], 0.0
    going, count = {0: 1.0}, 0
    for size in rounds:
        after = np.zeros(count + size + 1)
        for reached, chance in going.items():
            # The observed score is uniform among the null ones, so the next round's count is beta-binomial.
            more = stats.betabinom.pmf(np.arange(size + 1), size, 1 + reached, 1 + count - reached)
            after[reached : reached + size + 1] += chance * more
        going, count = {}, count + size
        for reached, chance in enumerate(after):
            source = iter([np.arange(count) < reached, *([np.ones(1)] if count < 1000 else [])])
            pvalue = _NullMaxima(source).pvalue(0.5, threshold)
            if pvalue == (1 + reached) / (1 + count) and (count == 1000 or next(source, None) is not None):
                level += chance * (pvalue < threshold)
            else:
                going[reached] = chance
    assert 0.95 * threshold < level <= threshold


def test_it_finds_a_cut_off_between_the_quantiles_that_it_tests():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"noise": rng.normal(size=200), "x": rng.permutation(200) / 200})
    y = pd.DataFrame({"time": rng.exponential(np.where(X.x > 0.6, 0.1, 1)), "event": True})
    trees = [SurvivalTree(n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 3)]
    root = trees[0].to_frame().iloc[0]
    assert (root.feature, root.pvalue) == ("x", 1 / 129)
    assert root.cutoff == pytest.approx(0.6, abs=0.03)
    assert trees[0].to_text() == trees[1].to_text()


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_neither_noise_nor_unequal_drop_out_splits_more_than_the_threshold():
    copula, rng, splits = jaxcg.Clayton(tau=0.75), np.random.default_rng(0), np.zeros(2)
    group = np.arange(200) < 60
    for seed in range(150):
        death, leaving = -np.log(jaxcg.core.sample_copula(jax.random.key(seed), copula, 200))
        leaving = leaving / np.where(group, 1.2, 0.1)
        y = pd.DataFrame({"time": np.minimum(death, leaving), "event": death < leaving, "dropout": death >= leaving})
        tree = SurvivalTree(tau=0.75, max_depth=1, random_state=seed)
        splits += [tree.fit(X, y).n_leaves_ > 1 for X in (rng.normal(size=(200, 6)), group[:, None])]
    assert (splits <= stats.binom.ppf(0.995, 150, 0.05)).all()
