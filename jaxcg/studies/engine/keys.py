"""Where a replicate's randomness comes from: the seed, the scenario's own parameters and the replicate's index.

Stored studies rely on these streams. A change here needs a new folder format.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxcg.runtime.checks.values import Key, check_key

Scenario = Mapping[str, Any]


def canonical(value: Any) -> Any:
    """Give 1 and 1.0, 0.0 and -0.0, or 0.3 and 0.1 + 0.2 one spelling."""
    if isinstance(value, str):
        return value
    return round(float(value), 10) + 0.0  # adding 0.0 turns -0.0 into 0.0


def digest(scenario: Scenario) -> bytes:
    """Identify a scenario by a hash of its parameters, whatever their order.

    A parameter that is None is left out. So a release can add a parameter without changing the seeds of the scenarios
    that do not use it.
    """
    text = json.dumps({name: canonical(value) for name, value in scenario.items() if value is not None}, sort_keys=True)
    return hashlib.sha256(text.encode()).digest()


def scenario_seed(key: Key, scenario: Scenario) -> np.ndarray:
    """Mix the user's seed or key with a scenario's parameters into two words that any device or machine can take."""
    root = np.asarray(jax.random.key_data(check_key(key))).astype("<u4").tobytes()
    return np.frombuffer(hashlib.sha256(root + digest(scenario)).digest()[:8], "<u4").astype(np.uint32)


def replicate_keys(seed: ArrayLike, index: ArrayLike) -> tuple[PRNGKeyArray, PRNGKeyArray]:
    """Return one replicate's key for its data, and its key for its permutations."""
    key = jax.random.fold_in(jax.random.wrap_key_data(jax.numpy.asarray(seed), impl="threefry2x32"), index)
    # Both are made in one operation, since each costs the compiler a loop of its own.
    both = jax.vmap(jax.random.fold_in, (None, 0))(key, jax.numpy.arange(2, dtype="uint32"))
    return both[0], both[1]
