"""Screening in float32 stays far inside its margin, and changes no decision."""

from functools import partial
from itertools import product

import jax
import numpy as np
import pytest

from jaxcg import core
from jaxcg.core.copulas.families import stack_copulas
from jaxcg.core.engine import screen
from jaxcg.core.engine.labelings import draw, smaller_group
from jaxcg.core.engine.scoring import score_range
from jaxcg.core.estimator.sample import sort_sample
from jaxcg.core.numerics.hashing import key_words
from jaxcg.core.statistics import replicates
from jaxcg.core.statistics.l1 import L1
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")
pvalues = jax.jit(partial(replicates.l1, schedule="stream"))


@pytest.mark.parametrize("family", [core.Clayton, core.Frank, core.Gumbel, core.Joe])
@pytest.mark.slow_cases("Frank|Gumbel|Joe")
def test_the_error_is_under_a_tenth_of_the_margin(family):
    @jax.jit
    def errors(time, event, group, n, copulas):
        sample, key = sort_sample(time, event, group, n), jax.random.key(0)
        members, size, _ = smaller_group(sample)
        rough = screen.rough_scorer(sample, size, copulas)(draw(key_words(key), 0, 64, members))
        exact = jax.lax.map(lambda copula: score_range(key, L1(), sample, copula, 0, 64, 64, "stream").value, copulas)
        return abs(rough.T - exact).max(axis=1), screen.is_screened(sample, size, copulas)

    low = [-0.95, -0.3] if family in (core.Clayton, core.Frank) else [0.1, 0.3]
    screened = 0
    for seed, n in enumerate([5, 30, 300, 4096]):
        time, event, group = oracle.trial(seed, screen.MOST_ROWS)
        group[:2] = False, True
        for taus, power in product(([*low, 0.0, 1e-4], [0.5, 0.75, 0.85, 0.93]), (1, 40)):
            largest, applies = errors(1e200 * time**power, event, group, n, family(tau=np.array(taus)))
            assert (largest < screen.MARGIN / 10)[applies].all(), (n, taus, power)
            screened += applies.sum()
    assert screened > 25


@pytest.mark.parametrize(("n", "power"), [(8, 1), (60, 1), (60, 200)])
def test_no_decision_changes_even_at_the_very_budget(n, power):
    trials = [oracle.trial(seed, 64, decimals=1) for seed in range(8)]
    samples = jax.vmap(lambda time, *rest: sort_sample(time**power, *rest, n))(
        *map(np.stack, zip(*trials, strict=True))
    )
    copulas = stack_copulas([core.Clayton(tau=tau) for tau in (0.0, 0.5, 0.99)])
    batch = partial(replicates.Batch, jax.random.split(jax.random.key(0), 8), samples, 8, copulas, None, 199)
    counts = np.rint(200 * pvalues(batch(199)) - 1)
    for budget in np.unique(np.clip([counts, counts - 1], 0, 198)).astype(int).tolist():
        assert ((np.rint(200 * pvalues(batch(budget)) - 1) <= budget) == (counts <= budget)).all()
