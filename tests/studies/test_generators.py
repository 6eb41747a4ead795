"""A user's generator for a power curve, and a config that is given in Python."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcg
from jaxcg.studies.kinds.config import load_config


def test_a_generator_that_draws_from_numpy_is_refused():
    def design(key, effect):
        return np.random.exponential(size=20), np.ones(20), np.arange(20) % 2

    for call in (lambda: jaxcg.power_curve(design, [0], [0], key=0), lambda: jaxcg.draw_replicate(design, 0, 0, key=0)):
        with pytest.raises(ValueError, match="do not depend on the key"):
            call()


def test_a_closure_never_gets_stale_code():
    def design(key, effect):
        return scale * jax.random.exponential(key, (4,)), jnp.ones(4), jnp.arange(4) % 2

    times = []
    for scale in (np.ones(4), np.arange(4.0)):
        times.append(jaxcg.draw_replicate(design, 0, 0, key=0).time / 1)
        assert times[-1].equals(times[0] * scale)


def test_a_mapping_config_takes_numpys_values_and_any_sequence():
    plain = {"n1": [10, 20], "tau": [0, 0.25, 0.5], "censoring": [[0.1, 0.5]], "effects": [0, 1]}
    fancy = {"n1": np.array([10, 20]), "tau": np.linspace(0, 0.5, 3), "censoring": [(0.1, 0.5)], "effects": range(2)}
    assert load_config({"seed": np.int64(1), "n_simulations": 5, "tests": ("logrank",), "grid": (fancy,)}) == (
        load_config({"seed": 1, "n_simulations": 5, "tests": ["logrank"], "grid": plain})
    )
