"""The Cox likelihood under a copula, maximised densely by automatic differentiation, and data to try it on."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize

from jaxcg import load_pbc
from tests.oracle import generator

COXPH = json.loads((Path(__file__).parent / "reference" / "cox.json").read_text())
WITH_STRATA = json.loads((Path(__file__).parent / "reference" / "cox_strata.json").read_text())
EFRON = json.loads((Path(__file__).parent / "reference" / "cox_efron.json").read_text())
FAULTS = Path(__file__).parent / "data" / "faults"
PBC = load_pbc().dropna(subset="trt")
THREE = PBC[["age"]].assign(log_bili=np.log(PBC.bili), albumin=PBC.albumin)
Y = PBC[["time"]].assign(event=PBC.status == 2)
TRANSPLANT = PBC.status == 1
YEARS = Y.assign(time=Y.time // 365)


def subjects(seed, n=60, p=2, grid=None):
    """Dependent exits of all three kinds. On a `grid` of that many times a unit they tie, and some are at time 0."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, p - 1))])
    hazards = np.log1p(rng.exponential(size=(2, n)) / rng.gamma(1, size=n))
    ends = [hazards[0] * np.exp(-0.5 * x[:, 0]), hazards[1] * np.exp(0.4 * x[:, -1]), rng.uniform(0.2, 3, n)]
    time, kind = np.min(ends, axis=0), np.argmin(ends, axis=0)
    return x, time if grid is None else np.floor(time * grid), kind == 0, kind == 1


def hazard_pairs(rng, n, theta):
    """-log U and -log V under a Clayton copula, by a shared frailty."""
    return np.log1p(rng.exponential(size=(2, n)) / rng.gamma(1 / theta, size=n)) / theta


def observed(event_time, dropout_time, end):
    """y and the drop-outs' flags."""
    time = np.minimum(np.minimum(event_time, dropout_time), end)
    return pd.DataFrame({"time": time, "event": time == event_time}), time == dropout_time


def timing_trial(seed, n=500):
    """X, y and the drop-outs at tau = 0.5. Survival is equal, but one arm drops out early and the other late."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"noise": rng.normal(size=n), "arm": np.arange(n) % 2})
    event_hazard, hazard = hazard_pairs(rng, n, 2)
    dropout_time = np.where(X.arm == 1, np.where(hazard < 0.3, hazard / 0.1, np.inf), 6 + hazard / 0.06)
    return X, *observed(12 * event_hazard / np.log(2), dropout_time, 24)


def proportional_trial(seed, n=500, theta=2):
    """X, y and the drop-outs, with both Cox models right."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"arm": np.arange(n) % 2, "score": rng.normal(size=n)})
    event_hazard, hazard = hazard_pairs(rng, n, theta)
    event_time = event_hazard * np.exp(-0.5 * (X.arm + X.score))
    return X, *observed(event_time, hazard * np.exp(0.5 * X.arm), rng.uniform(1, 3, n))


def fault_file(name):
    """X and y of a file that has the columns months and died."""
    table = pd.read_csv(FAULTS / name)
    return table.drop(columns=["months", "died"]), pd.DataFrame({"time": table.months, "event": table.died})


def exposures(time, exits, baseline, ties):
    """For each subject and each jump or part of one: the share of it that the subject is exposed to, and the share of
    its logarithm that the subject's exit adds. The last result is the same exposure for one who outlives its time.
    """
    exposed, own, passed = [], [], []
    for (which, at), d in zip(*np.unique(np.c_[baseline, time][exits], axis=0, return_counts=True), strict=True):
        so_far = (baseline == which) & (time >= at)
        tied = so_far & (time == at) & exits
        parts = d if ties == "efron" else 1
        for j in range(parts):
            exposed.append(so_far - tied * j / d)
            own.append(tied / parts)
            passed.append(so_far)
    return np.transpose(exposed), np.transpose(own), np.transpose(passed)


def dense_fit(
    x,
    time,
    event,
    dropout,
    copula,
    dropout_columns=slice(None),
    offset=0,
    stratum=None,
    event_offset=0,
    ties="efron",
    group=0,
):
    """beta, its covariance, gamma, the event's cumulative hazard where x is 0, and the log-likelihood.

    `offset` is added to the drop-out's linear predictor, and `event_offset` to the event's. Where there is a `stratum`,
    the cumulative hazards are in the order of the strata and then of time. Each `group` has its own drop-out baselines.
    """
    z = x[:, dropout_columns]
    stratum = np.zeros(len(time)) if stratum is None else stratum
    earlier = time - 1e-9 * event * (ties == "efron")  # The events of a time then come before its drop-outs.
    kinds = exposures(time, event, stratum, ties), exposures(earlier, dropout, 100 * stratum + group, ties)
    passed, own, outlived = zip(*kinds, strict=True)
    sizes = [part.shape[1] for part in passed]
    cuts = np.cumsum([x.shape[1], z.shape[1], sizes[0]])
    both = passed[0].any(axis=1) & passed[1].any(axis=1)
    phi, inverse = generator(copula, jnp)

    def joint(a, b):
        return -jnp.log(inverse(phi(jnp.exp(-a)) + phi(jnp.exp(-b))))

    def loss(parameters):
        beta, gamma, *logs = jnp.split(parameters, cuts)
        a = passed[0] @ jnp.exp(logs[0]) * jnp.exp(x @ beta + event_offset)
        b = passed[1] @ jnp.exp(logs[1]) * jnp.exp(z @ gamma + offset)
        k, (k_a, k_b) = jax.vmap(jax.value_and_grad(joint, (0, 1)))(a[both], b[both])
        # Until both baselines have jumped, K(a, b) = a + b.
        total = jnp.log(k_a[event[both]]).sum() + jnp.log(k_b[dropout[both]]).sum() - k.sum() - (a + b)[~both].sum()
        return -total - (own[0] @ logs[0] + event * (x @ beta) + own[1] @ logs[1] + dropout * (z @ gamma)).sum()

    # A trial step may overflow. It is rejected, and the maximum is checked below.
    with jax.enable_x64(True), np.errstate(over="ignore", invalid="ignore"):
        first, second = jax.jit(jax.value_and_grad(loss)), jax.jit(jax.hessian(loss))
        found = minimize(
            lambda at: np.nan_to_num(float(first(at)[0]), nan=np.inf),
            np.r_[np.zeros(cuts[1]), np.full(sum(sizes), -np.log(2 * len(time)))],
            jac=lambda at: np.nan_to_num(np.asarray(first(at)[1])),
            hess=lambda at: np.nan_to_num(np.asarray(second(at))),
            method="trust-exact",
            options={"gtol": 1e-8},
        )
        covariance = np.linalg.inv(second(found.x))
        step = covariance @ np.asarray(first(found.x)[1])
    assert np.abs(step).max() < 1e-5
    beta, gamma, log_jumps, _ = np.split(found.x - step, cuts)
    hazard = (outlived[0] @ np.exp(log_jumps))[np.lexsort((time, stratum))]
    return beta, covariance[: cuts[0], : cuts[0]], gamma, hazard, -found.fun
