import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxcg.core.engine.labelings import as_matrix, draw
from jaxcg.core.estimator.sample import sort_sample
from jaxcg.core.numerics.hashing import key_words


@partial(jax.jit, static_argnames=("rows", "count"))
def labelings(seed, n, size, rows, count, start=1):
    sample = sort_sample(jnp.arange(rows), jnp.ones(rows), jnp.arange(rows) < size, n)
    return as_matrix(draw(key_words(jax.random.key(seed)), start, count, sample.group), sample, size)


def numbered(matrix):
    return np.unique(np.asarray(matrix) @ 2 ** np.arange(matrix.shape[1]), return_inverse=True)[1]


@pytest.mark.parametrize(("n", "size"), [(5, 1), (9, 3), (12, 6)])
def test_every_labeling_is_equally_likely(n, size):
    matrix = labelings(0, n, size, 12, 200_000)
    assert (np.asarray(matrix).sum(axis=1) == size).all()
    counts = np.bincount(numbered(matrix))
    assert len(counts) == math.comb(n, size)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_neighbouring_labelings_and_keys_are_independent():
    first, other = (numbered(labelings(seed, 6, 3, 12, 200_000)) for seed in (0, 1))
    for a, b in ((first[::2], first[1::2]), (first, other)):
        assert stats.chisquare(np.bincount(20 * a + b, minlength=400)).pvalue > 1e-3


def test_long_labelings_have_the_hypergeometric_correlations():
    signs = 2 * np.asarray(labelings(0, 200, 100, 200, 50_000), np.float32) - 1
    z = ((signs.T @ signs)[np.triu_indices(200, 1)] / 50_000 + 1 / 199) * math.sqrt(50_000)
    assert stats.kstest(z, "norm").pvalue > 1e-3


def test_labelings_ignore_block_padding_and_precision():
    whole = np.asarray(labelings(3, 10, 4, 12, 200_000))
    with jax.enable_x64(True):
        part = np.asarray(labelings(3, 10, 4, 40, 7, start=101))
    assert (part[:, :10] == whole[100:107, :10]).all()
    assert not part[:, 10:].any()


def test_labeling_zero_is_the_observed_one():
    assert labelings(3, 10, 4, 40, 7, start=0)[0].tolist() == [True] * 4 + [False] * 36
