import jax
import numpy as np
import pytest
from scipy import stats

from jaxcg.core import Clayton
from jaxcg.core.sampling.designs import sample_design

HALF = 50_000
sample = jax.jit(sample_design, static_argnames=("n", "covariate"))


def draw(effect, tau, censoring, covariate="binary"):
    with jax.enable_x64(True):
        data = sample(
            jax.random.key(0),
            float(effect),
            Clayton(tau=tau),
            n1=HALF,
            n=2 * HALF,
            censoring=censoring,
            covariate=covariate,
        )
    return jax.tree.map(np.asarray, data)


def assert_share(flags, expected, slack=0.0):
    assert abs(flags.mean() - expected) <= 4 * np.sqrt(expected * (1 - expected) / flags.size) + slack


@pytest.mark.parametrize(
    ("tau", "r", "published"), [(0, 0.1, 0.1), (0, 0.25, 0.25), (0, 0.5, 0.5), (0.5, 0.1, 0.038), (0.5, 0.25, 0.124)]
)
def test_censored_shares_are_the_papers(tau, r, published):
    assert_share(~draw(0, tau, (r, r)).event, published, slack=0.0005)


def test_each_group_has_its_own_censoring_and_hazard():
    data = draw(0.7, 0, (0.1, 0.6))
    assert np.array_equal(data.group, np.arange(2 * HALF) >= HALF)
    for member, hazard, rate in ((~data.group, 1, 0.1 / 0.9), (data.group, np.exp(0.7), 0.6 / 0.4)):
        assert_share(~data.event[member], rate / (rate + hazard))
        assert stats.kstest(data.time[member], stats.expon(scale=1 / (rate + hazard)).cdf).pvalue > 1e-4


def test_the_copula_joins_the_survival_functions():
    # Clayton is not symmetric: joining the distribution functions instead would fail here.
    data = draw(0, 0.5, (0.5, 0.5))
    for t in (0.1, 1, 3):
        assert_share(data.time > t, (2 * np.exp(2 * t) - 1) ** -0.5)


@pytest.mark.parametrize(
    ("covariate", "effect", "first", "second"),
    [
        ("normal_mean", -0.8, stats.norm(), stats.norm(-0.8)),
        ("normal_spread", 3, stats.norm(), stats.norm(0, 3)),
        ("poisson", 1.5, stats.poisson(1), stats.poisson(2.5)),
    ],
)
def test_survival_is_the_mixture_over_the_covariate(covariate, effect, first, second):
    data = draw(effect, 0.5, (0.0, 0.0), covariate)
    assert data.event.all()
    for member, z in ((~data.group, first), (data.group, second)):
        for t in (0.05, 0.5, 2):
            assert_share(data.time[member] > t, z.expect(lambda z, t=t: np.exp(-t * np.exp(np.minimum(z, 50)))))


def test_padding_changes_no_subject():
    with jax.enable_x64(True):
        small = sample(jax.random.key(0), 1.5, Clayton(tau=0.5), n1=HALF, n=9, censoring=(0.5, 0.5), covariate="binary")
    np.testing.assert_allclose(small.time, draw(1.5, 0.5, (0.5, 0.5)).time[:9], rtol=1e-13)


def test_unknown_covariate_is_refused():
    with pytest.raises(ValueError, match="covariate must be one of binary"):
        sample_design(jax.random.key(0), 0.0, Clayton(tau=0.5), n1=2, n=4, censoring=0.5, covariate="normal")
