"""Permutation importance: what the out-of-bag C loses when a covariate is shuffled."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxcg.core.copulas.base import Copula
from jaxcg.core.numerics.normal import normal_critical_value
from jaxcg.models.forest.ensemble import Ensemble
from jaxcg.models.forest.out_of_bag import OutOfBag
from jaxcg.runtime.progress import progress_bar
from jaxcg.runtime.threads import host_workers, thread_map


def shuffle(key: PRNGKeyArray, column: int, repeat: int, n: int) -> np.ndarray:
    """A permutation of the subjects for one repeat of one column. NumPy never changes `RandomState`'s stream."""
    return np.random.RandomState([*np.asarray(jax.random.key_data(key)).tolist(), column, repeat]).permutation(n)


def importance_table(
    key: PRNGKeyArray,
    forest: Ensemble,
    values: np.ndarray,
    copula: Copula,
    *,
    n_repeats: int,
    level: float,
    workers: int | None,
    progress: bool,
) -> pd.DataFrame:
    """A table with a row for each covariate, the most important first.

    The standard error is that of the infinitesimal jackknife over the subjects.
    """
    out_of_bag = OutOfBag(forest, copula, workers)
    intact = out_of_bag.pairs(values, workers)
    if not intact.comparable.any():
        raise ValueError("no pair of out-of-bag subjects is comparable: C needs an event that another subject outlives")
    # Each pair is counted once for each of its two subjects.
    twice_pairs = intact.comparable.sum()

    def measure(column: int) -> tuple[float, float]:
        """The importance of one column, and its standard error."""
        shuffled = values.copy()
        lost = np.zeros(values.shape[1])
        for repeat in range(n_repeats):
            shuffled[column] = values[column, shuffle(key, column, repeat, values.shape[1])]
            lost += (intact.concordant - out_of_bag.pairs(shuffled, 1).concordant) / n_repeats
            advance()
        importance = lost.sum() / twice_pairs
        return importance, 2 * np.linalg.norm(lost - importance * intact.comparable) / twice_pairs

    # Shuffling a column that no split reads changes nothing.
    used = np.setdiff1d(forest.nodes.column, -1)
    found = np.zeros((len(values), 2))
    with progress_bar(len(used) * n_repeats, "Shuffling covariates", progress) as advance:
        found[used] = np.reshape(list(thread_map(measure, used, host_workers(len(used), workers))), (-1, 2))
    importance, error = found.T
    z = normal_critical_value(1 - level)
    table = pd.DataFrame({"feature": [covariate.name for covariate in forest.covariates], "importance": importance})
    table = table.assign(standard_error=error, lower=importance - z * error, upper=importance + z * error)
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)
