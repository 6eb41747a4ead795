import jax
import numpy as np
import pytest

from jaxcg.core.numerics.sorting import sort_coded

RNG = np.random.default_rng(0)
TIMES = {
    "distinct": RNG.exponential(size=200),
    "tied": RNG.integers(0, 9, 200).astype(float),
    "apart in the last bits": 1 + RNG.integers(0, 50, 200) * np.finfo(float).eps,
    "negative, zero and infinite": RNG.choice([-2.0, -1.0, -0.0, 0.0, 3.0, np.inf], 200),
}


@pytest.mark.parametrize("name", TIMES)
def test_the_order_is_numpys(name, x64):
    time = TIMES[name]
    code = np.random.default_rng(1).integers(0, 8, len(time), np.int32)
    order = np.lexsort((code, time))
    found = jax.jit(sort_coded, static_argnums=2)(time, code, 8)
    np.testing.assert_array_equal(found, [time[order], code[order]])
