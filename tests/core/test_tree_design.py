import jax
import numpy as np
import pytest
from scipy import stats

from jaxcg import Clayton
from jaxcg.core.sampling.tree_design import sample_tree_design

sample = jax.jit(sample_tree_design, static_argnames=("n", "n_covariates", "block_size"))
N = 10_000


def draw(censoring, correlation=0.5):
    sizes = {"n": N, "n_covariates": 50, "block_size": 10}
    with jax.enable_x64():
        data = sample(
            jax.random.key(0), Clayton(tau=0.25), effect=0.5, correlation=correlation, censoring=censoring, **sizes
        )
    return jax.device_get(data)


@pytest.mark.parametrize("correlation", [0.2, 0.5])
def test_covariates(correlation):
    z = draw(0.4, correlation).covariates
    binary = np.r_[0:5, 10:15, 20:35]
    assert np.isin(z[:, binary], [0, 1]).all()
    assert (z[:, binary].sum(axis=0) == N // 2).all()
    rest = np.delete(z, binary, axis=1)
    np.testing.assert_allclose(rest * 10, np.rint(rest * 10), atol=1e-9)
    expected = np.eye(25)
    expected[:5, :5] = expected[5:10, 5:10] = correlation + (1 - correlation) * np.eye(5)
    np.testing.assert_allclose(rest.T @ rest / N, expected, atol=5 / np.sqrt(N))


def test_times_follow_the_proportional_hazard():
    data = draw(0.0)
    hazard = np.exp(0.5 * (data.covariates[:, :10].sum(axis=1) - data.covariates[:, 10:20].sum(axis=1)))
    assert data.event.all()
    assert stats.kstest(data.time * hazard, "expon").pvalue > 0.001


@pytest.mark.parametrize(("censoring", "printed"), [(0.01, 0.135), (0.4, 0.464)])
def test_censored_shares_are_the_papers(censoring, printed):
    assert 1 - draw(censoring).event.mean() == pytest.approx(printed, abs=4 * 0.5 / np.sqrt(N))
