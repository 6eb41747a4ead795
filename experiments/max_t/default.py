"""The default tree beside the one with adjust=None: how often the root splits, and how long a fit takes.

python -m experiments.max_t.default [levels] [seconds]
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcg

N, REPLICATES = 200, 1000
TREES = {"default": "auto", "unadjusted": None}
CASES = [
    ("six of noise", 0.5),
    *(("a binary one that changes drop-out", tau) for tau in (0.0, 0.5, 0.75)),
    ("a continuous one that changes drop-out", 0.75),
    ("a binary one that changes survival", 0.5),
]


def draw(seed: int, covariates: str, tau: float) -> tuple[np.ndarray, pd.DataFrame]:
    """A trial with a hazard of 1 that ends at a time from 1 to 3. The binary covariate marks 60 of 200 subjects."""
    rng = np.random.default_rng(seed)
    normal, binary = rng.normal(size=(N, 6)), np.arange(N)[:, None] < 60
    X, hazard, dropout_hazard = {
        "six of noise": (normal, 1, 0.4),
        "a binary one that changes drop-out": (binary, 1, np.where(binary[:, 0], 1, 0.1)),
        "a continuous one that changes drop-out": (normal[:, :1], 1, 0.4 * np.exp(normal[:, 0])),
        "a binary one that changes survival": (binary, np.exp(0.5 * binary[:, 0]), 0.4),
    }[covariates]
    with jax.enable_x64(True):
        death, leaving = -np.log(jaxcg.core.sample_copula(jax.random.key(seed), jaxcg.Clayton(tau=tau), N))
    times = np.array([death / hazard, leaving / dropout_hazard, rng.uniform(1, 3, N)])
    first = times.argmin(axis=0)
    return X, pd.DataFrame({"time": times.min(axis=0), "event": first == 0, "dropout": first == 1})


def levels() -> Iterator[dict]:
    """The share of roots that split at a threshold of 0.05, when the true tau is assumed."""
    for covariates, tau in CASES:
        splits = dict.fromkeys(TREES, 0)
        for seed in range(REPLICATES):
            X, y = draw(seed, covariates, tau)
            for name, adjust in TREES.items():
                settings = {"tau": tau, "p_threshold": 0.05, "max_depth": 1, "random_state": 10_000 + seed}
                splits[name] += jaxcg.SurvivalTree(adjust=adjust, n_jobs=1, **settings).fit(X, y).n_leaves_ > 1
        yield {"covariates": covariates, "tau": tau} | {name: count / REPLICATES for name, count in splits.items()}


def seconds() -> Iterator[dict]:
    """CPU seconds of a whole fit on one thread. Three of 20 continuous covariates affect survival."""
    for n in (400, 3000, 30_000):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n, 20))
        death, leaving = rng.exponential(np.exp(-X[:, :3].sum(axis=1) / 2)), rng.exponential(size=n)
        y = pd.DataFrame({"time": np.minimum(death, leaving), "event": death <= leaving, "dropout": death > leaving})
        row: dict[str, float] = {"n": n}
        for name, adjust in TREES.items():
            tree = jaxcg.SurvivalTree(tau=0.375, adjust=adjust, n_jobs=1)
            if n < 30_000:  # Beyond that, compiling is a small part of a fit that is too long to repeat.
                tree.fit(X, y)
            start = time.process_time()
            row |= {f"{name}_leaves": tree.fit(X, y).n_leaves_, name: time.process_time() - start}
        yield row


if __name__ == "__main__":
    for part in (levels, seconds):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            pd.DataFrame(part()).round(3).to_csv(Path(__file__).with_name(f"{part.__name__}.csv"), index=False)
