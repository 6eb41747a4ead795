"""Simulated subjects whose true survival curves are known."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxcg

N_COVARIATES = 10
TUNING = ("dense", "sparse", "steps", "weak")


class Simulated(NamedTuple):
    X: np.ndarray
    y: pd.DataFrame
    rate: np.ndarray
    """Each subject's hazard."""

    def truth(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-self.rate[:, None] * times)


def simulate(seed: int, n: int, design: str, tau: float = 0.5, effects: float = 1, dropping: float = 1) -> Simulated:
    """Exponential event and drop-out times that a Clayton copula joins, given standard normal covariates.

    `effects` multiplies the log hazard, and `dropping` the rate of drop-out.
    """
    X = np.random.default_rng(seed).normal(size=(n, N_COVARIATES))
    x = X.T
    reported = 0.8 * x[0] + 0.8 * (x[1] > 0) + 0.5 * x[2] * (x[1] > 0) - 0.4
    log_hazard, log_dropout = {
        "even drop-out": (reported, 0.0),
        "drop-out by a covariate": (reported, 0.8 * x[3]),
        "dense": (0.4 * x[:4].sum(axis=0) + 0.6 * np.abs(x[4]), 0.0),
        "sparse": (0.7 * x[0] - 0.5 * x[1], -0.3),
        "steps": ((x[0] > 0.3) - 0.8 * (x[1] * x[2] > 0), 0.5 * x[0]),
        "weak": (0.3 * x[0] + 0.2 * x[1], 0.4 * x[5]),
    }[design]
    rate = np.exp(effects * log_hazard)
    with jax.enable_x64(True):
        u, v = map(np.asarray, jaxcg.core.sample_copula(jax.random.key(seed), jaxcg.Clayton(tau=tau), n))
    death, dropout = -np.log(u) / rate, -np.log(v) / (dropping * np.exp(log_dropout))
    return Simulated(X, pd.DataFrame({"time": np.minimum(death, dropout), "event": death <= dropout}), rate)


def scored_times(train: Simulated, share: float = 0.8) -> np.ndarray:
    """Twenty even steps up to the time by which this share of the subjects have left."""
    return np.linspace(0, train.y["time"].quantile(share), 21)[1:]


def held_curves(model: jaxcg.SurvivalTree | jaxcg.SurvivalForest, X: object, times: np.ndarray) -> np.ndarray:
    """Predictions that keep their last value past their follow-up, as those of scikit-survival's models do."""
    return np.array([curve(np.minimum(times, curve.end)) for curve in model.predict_survival_function(X)])


def error(survival: np.ndarray, test: Simulated, times: np.ndarray) -> float:
    """The root mean squared difference from the true curves, over subjects and times."""
    return float(np.sqrt(np.mean((survival - test.truth(times)) ** 2)))
