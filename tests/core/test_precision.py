"""A GPU multiplies float32 matrices with three digits, unless a product asks for more. So every product must ask."""

import jax
import numpy as np
import pytest

from jaxcg import core
from jaxcg.core.sampling.tree_design import sample_tree_design
from jaxcg.runtime import jaxprs
from jaxcg.runtime.threads import in_float64

TIME, EVENT, GROUP = np.arange(1, 13, dtype="float32"), np.arange(12) % 4 > 0, np.arange(12) % 3
COPULA = core.Clayton(tau=0.5)
DESIGN = {"n": 12, "n_covariates": 6, "block_size": 2, "effect": 1.0, "correlation": 0.5, "censoring": 0.3}


def precisions(function):
    parts = jaxprs.with_inner(jax.make_jaxpr(function)(jax.random.key(0)))
    return {
        equation.params["precision"]
        for part in parts
        for equation in part.eqns
        if equation.primitive.name == "dot_general"
    }


@pytest.mark.parametrize(
    "function",
    [
        lambda key: core.logrank_test(TIME, EVENT, GROUP, n_groups=3),
        pytest.param(lambda key: core.compare_groups(key, TIME, EVENT, GROUP, COPULA, 9, 3, 5), marks=pytest.mark.slow),
        pytest.param(lambda key: core.cox(GROUP.astype("float32"), TIME, EVENT, COPULA), marks=pytest.mark.slow),
        lambda key: sample_tree_design(key, COPULA, **DESIGN),
    ],
    ids=["logrank", "groups", "cox", "tree design"],
)
def test_the_cores_products_have_full_precision(function):
    assert precisions(function) == {(jax.lax.Precision.HIGHEST,) * 2}


def test_a_users_products_have_full_precision_in_a_study():
    with in_float64():
        assert precisions(lambda key: jax.numpy.asarray(TIME) @ TIME) == {(jax.lax.Precision.HIGHEST,) * 2}
