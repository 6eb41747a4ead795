"""The Cox likelihood under a copula, maximised densely by automatic differentiation, and data to try it on."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from jaxcg import load_pbc
from tests.oracle import generator

COXPH = json.loads((Path(__file__).parent / "reference" / "cox.json").read_text())
PBC = load_pbc().dropna(subset="trt")
THREE = PBC[["age"]].assign(log_bili=np.log(PBC.bili), albumin=PBC.albumin)
Y = PBC[["time"]].assign(event=PBC.status == 2)
TRANSPLANT = PBC.status == 1


def subjects(seed, n=60, p=2, grid=None):
    """Dependent exits of all three kinds. On a `grid` of that many times a unit they tie, and some are at time 0."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, p - 1))])
    hazards = np.log1p(rng.exponential(size=(2, n)) / rng.gamma(1, size=n))
    ends = [hazards[0] * np.exp(-0.5 * x[:, 0]), hazards[1] * np.exp(0.4 * x[:, -1]), rng.uniform(0.2, 3, n)]
    time, kind = np.min(ends, axis=0), np.argmin(ends, axis=0)
    return x, time if grid is None else np.floor(time * grid), kind == 0, kind == 1


def dense_fit(x, time, event, dropout, copula, dropout_columns=slice(None), offset=0):
    """beta, its covariance, gamma, the event's cumulative hazard where x is 0, and the log-likelihood.

    `offset` is added to the drop-out's linear predictor.
    """
    z = x[:, dropout_columns]
    jumps = [np.unique(time[flags]) for flags in (event, dropout)]
    cuts = np.cumsum([x.shape[1], z.shape[1], len(jumps[0])])
    passed = [time[:, None] >= at for at in jumps]
    own = [(time[:, None] == at) & flags[:, None] for at, flags in zip(jumps, (event, dropout), strict=True)]
    both = passed[0].any(axis=1) & passed[1].any(axis=1)
    phi, inverse = generator(copula, jnp)

    def joint(a, b):
        return -jnp.log(inverse(phi(jnp.exp(-a)) + phi(jnp.exp(-b))))

    def loss(parameters):
        beta, gamma, *logs = jnp.split(parameters, cuts)
        a = passed[0] @ jnp.exp(logs[0]) * jnp.exp(x @ beta)
        b = passed[1] @ jnp.exp(logs[1]) * jnp.exp(z @ gamma + offset)
        k, (k_a, k_b) = jax.vmap(jax.value_and_grad(joint, (0, 1)))(a[both], b[both])
        # Until both baselines have jumped, K(a, b) = a + b.
        total = jnp.log(k_a[event[both]]).sum() + jnp.log(k_b[dropout[both]]).sum() - k.sum() - (a + b)[~both].sum()
        return -total - (own[0] @ logs[0] + event * (x @ beta) + own[1] @ logs[1] + dropout * (z @ gamma)).sum()

    with jax.enable_x64(True):
        first, second = jax.jit(jax.value_and_grad(loss)), jax.jit(jax.hessian(loss))
        found = minimize(
            lambda at: np.nan_to_num(float(first(at)[0]), nan=np.inf),
            np.r_[np.zeros(cuts[1]), np.full(len(jumps[0]) + len(jumps[1]), -np.log(2 * len(time)))],
            jac=lambda at: np.nan_to_num(np.asarray(first(at)[1])),
            hess=lambda at: np.nan_to_num(np.asarray(second(at))),
            method="trust-exact",
            options={"gtol": 1e-8},
        )
        covariance = np.linalg.inv(second(found.x))
        step = covariance @ np.asarray(first(found.x)[1])
    assert np.abs(step).max() < 1e-5
    beta, gamma, log_jumps, _ = np.split(found.x - step, cuts)
    return beta, covariance[: cuts[0], : cuts[0]], gamma, np.sort(passed[0] @ np.exp(log_jumps)), -found.fun
