import jax
import numpy as np
import pytest

from jaxcg.core.numerics import fast_math


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_accuracy(name, dtype, x64):
    rng = np.random.default_rng(0)
    small = np.exp(rng.uniform(-40, 0, 5000)) * rng.choice([-1, 1], 5000)
    x = np.r_[rng.uniform(-80, 80, 5000), small] if "exp" in name else np.exp(rng.uniform(-80, 80, 5000))
    x = (np.r_[x, 0.99 * small] if name == "log1p" else x).astype(dtype)
    exact = getattr(np, name)(x.astype(np.longdouble))
    # An exponential turns the rounding of its argument into a relative error.
    allowed = np.finfo(dtype).eps * (4 + ("exp" in name) * np.abs(x))
    assert np.all(np.abs(np.asarray(jax.jit(getattr(fast_math, name))(x)) / exact - 1) < allowed)


def test_limits(x64):
    x = np.array([-np.inf, -1e4, 0, 1e4, np.inf])
    assert fast_math.exp(x).tolist() == [0, 0, 1, np.inf, np.inf]
    assert fast_math.expm1(x).tolist() == [-1, -1, 0, np.inf, np.inf]
    assert fast_math.log1p(np.array([0, np.inf])).tolist() == [0, np.inf]
