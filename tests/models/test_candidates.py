from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.tree.search import candidates
from jaxcg.models.tree.search.candidates import list_candidates, make_rule

NUMERIC, NOMINAL = Covariate("x", "numeric"), Covariate("c", "nominal", tuple("abcdefghijkl"))
columns = st.lists(st.sampled_from([0.0, 1.0, 2.0, 3.0, 4.0, np.nan]), min_size=3, max_size=14).map(np.array)


def partitions(masks):
    return sorted(tuple(mask == mask[0]) for mask in masks)


def sides(found):
    return [found.lower(c) for c in range(len(found.rows))]


def large_enough(masks, size):
    return [mask for mask in masks if size <= mask.sum() <= len(mask) - size]


@given(columns, st.integers(1, 4))
def test_numeric_candidates_are_every_cutoff_with_the_missing_on_either_side(x, size):
    masks = [(x <= q) | (np.isnan(x) & low) for q in (-1, 0, 1, 2, 3, 4) for low in (False, True)]
    expected = sorted(set(partitions(large_enough(masks, size))))
    assert partitions(sides(list_candidates(x[None], [NUMERIC], size, None))) == expected


@given(columns, st.integers(1, 4))
def test_few_levels_give_every_subset_once(x, size):
    masks = [np.isin(np.nan_to_num(x, nan=5), subset) for k in range(6) for subset in combinations(range(6), k)]
    expected = sorted(set(partitions(large_enough(masks, size))))
    assert partitions(sides(list_candidates(x[None], [NOMINAL], size, None))) == expected


@given(columns, st.sampled_from([None, 1, 2]))
def test_rules_sizes_and_counts_agree_with_the_candidates(x, max_cutoffs):
    values, covariates = np.stack([x, x[::-1]]), [NUMERIC, NOMINAL]
    found = list_candidates(values, covariates, 1, max_cutoffs)
    flag = np.arange(len(x)) % 3 == 0
    for c, lower in enumerate(sides(found)):
        j = found.columns[found.rows[c]]
        rule = make_rule(j, covariates[j], values[j], lower)
        assert np.array_equal(rule.is_lower(values[j], covariates[j]), lower)
        assert (found.sizes[c], found.count_lower(flag)[c]) == (lower.sum(), flag[lower].sum())


def test_sorting_in_blocks_changes_nothing(monkeypatch):
    values = np.random.default_rng(0).choice([0, 1, 2, 3, np.nan], (4, 30))
    values[1] = 0
    arguments = values, [NOMINAL, NUMERIC, NUMERIC, NOMINAL], 4, 2
    whole = list_candidates(*arguments)
    monkeypatch.setattr(candidates, "_CELLS_PER_SORT", 60)
    np.testing.assert_equal(tuple(list_candidates(*arguments)), tuple(whole))


def test_candidates_come_by_column_and_then_by_cutoff():
    found = list_candidates(np.array([[3.0, 1, 2], [5, 5, 5], [1, 1, 0]]), [NUMERIC] * 3, 1, None)
    assert found.columns[found.rows].tolist() == [0, 0, 2]
    assert np.array(sides(found), int).tolist() == [[0, 1, 0], [0, 1, 1], [0, 0, 1]]


def test_many_levels_stand_against_the_rest_commonest_first():
    x = np.repeat(np.arange(8.0), [1, 2, 9, 3, 8, 4, 7, 5])
    assert [set(x[side]) for side in sides(list_candidates(x[None], [NOMINAL], 5, None))] == [{2}, {4}, {6}, {7}]
    assert [set(x[side]) for side in sides(list_candidates(x[None], [NOMINAL], 1, 2))] == [{2}, {4}]


def test_thinned_columns_share_their_sizes():
    values = np.random.default_rng(0).normal(size=(5, 1002))
    found = list_candidates(values, [NUMERIC] * 5, 1, 3)
    assert found.sizes.tolist() == [250, 501, 752] * 5
    sizes = list_candidates(values, [NUMERIC] * 5, 1, 255).sizes
    assert (len(sizes), len(set(np.minimum(sizes, 1002 - sizes)))) == (5 * 255, 128)


def test_thinning_spares_short_columns_and_the_missing_against_the_present():
    rare = np.repeat([0.0, 1, 2], [1, 1, 98])
    gaps = np.where(np.arange(100) < 97, np.arange(100.0), np.nan)
    found = list_candidates(np.stack([rare, gaps]), [NUMERIC] * 2, 1, 2)
    assert found.sizes.tolist() == [1, 2, 33, 67, 97, 33, 67]
