"""The engine of power curves: test a run of replicates on the device, and count."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcg.core._copulas import make_copula, stack_copulas
from jaxcg.core._designs import TwoSampleData
from jaxcg.core._logrank import logrank_test
from jaxcg.core._replicate_tests import replicate_pvalues
from jaxcg.core._schedule import Schedule, resolve, tuned_jit
from jaxcg.studies._design import padded_size
from jaxcg.studies._plan import Plan
from jaxcg.studies._replicate import Source, over_batch, simulate
from jaxcg.studies._study import Chunk

# In steps of one subject, one permutation and one tau, which take some nanoseconds each.
_CHUNK_STEPS = 2**28
# Held in memory at once: steps on a GPU, subjects on a CPU.
_GPU_BATCH_STEPS = 2**26
_CPU_BATCH_SUBJECTS = 2**18


class Task(NamedTuple):
    """Replicates start to stop - 1 of one scenario."""

    source: Source
    plan: Plan
    start: int
    stop: int
    batch_size: int | None = None
    schedule: Schedule = "auto"


def chunk_size(n: int, plan: Plan) -> int:
    """The number of replicates that take a second or two."""
    return min(max(_CHUNK_STEPS // (n * plan.steps_per_subject()), 1), 2000)


def _batch_size(n: int, plan: Plan, schedule: str) -> int:
    size = padded_size(n)
    if schedule == "vmap":
        return min(max(_GPU_BATCH_STEPS // (size * plan.steps_per_subject()), 1), 1024)
    return min(max(_CPU_BATCH_SUBJECTS // size, 1), 32)


@partial(tuned_jit, static_argnames=("test", "n_permutations", "schedule"))
def _test_batch(
    keys: Array,
    data: TwoSampleData,
    wanted: Array,
    n: Array,
    copulas: Any,
    alpha: Array,
    horizon: Array | None,
    *,
    test: Literal["l1", "logrank", "rmst"],
    n_permutations: int,
    stop_above: Array,
    schedule: Schedule,
) -> dict[str, Array]:
    def pvalues(key: Array, data: TwoSampleData) -> Array:
        if test == "logrank":
            return logrank_test(*data, n=n).pvalue[None]
        return replicate_pvalues(
            key, *data, copulas, test=test, n_permutations=n_permutations, alpha=stop_above, horizon=horizon, n=n,
            schedule=schedule,
        )  # fmt: skip

    def one(item: Any) -> Array:
        key, data, wanted = item
        # The last batch of a run is filled up, so that it needs no compilation of its own.
        width = 1 if test == "logrank" else len(jax.tree.leaves(copulas)[0])
        return jax.lax.cond(wanted, pvalues, lambda key, data: jnp.ones(width, data.time.dtype), key, data)

    p = over_batch(one, (keys, data, wanted), schedule)
    return {"pvalues": p, "rejected": jnp.sum(p <= alpha, axis=0), "undefined": jnp.sum(jnp.isnan(p), axis=0)}


@jax.jit
def _count_subjects(data: TwoSampleData, wanted: Array, n: Array) -> dict[str, Array]:
    real = wanted[:, None] & (jnp.arange(data.time.shape[1]) < n)
    member = jnp.stack([real & ~data.group, real & data.group])
    return {"subjects": member.sum(axis=(1, 2)), "censored": (member & ~data.event).sum(axis=(1, 2))}


def run_replicates(task: Task) -> Chunk:
    """Count rejections and undefined tests in each of the plan's columns, and subjects and censorings in each group.

    Counts are integers, so that their sums do not depend on how replicates are grouped.
    """
    source, plan = task.source, task.plan
    schedule = resolve(task.schedule)
    size = min(task.batch_size or _batch_size(source.n, plan, schedule), chunk_size(source.n, plan))
    copulas = stack_copulas([make_copula(plan.assumed_copula, tau=tau) for tau in plan.assumed_taus or [0.0]])
    batches = []
    for start in range(task.start, task.stop, size):
        indices = np.arange(start, start + size)
        wanted = indices < task.stop
        data, keys = simulate(source, np.minimum(indices, task.stop - 1), schedule)
        results = [
            _test_batch(
                keys, data, wanted, source.n, None if test == "logrank" else copulas, plan.alpha,
                plan.horizon if test == "rmst" else None, test=test, n_permutations=plan.n_permutations,
                stop_above=1.0 if plan.save_pvalues else plan.alpha, schedule=schedule,
            )
            for test in plan.tests
        ]  # fmt: skip
        counts, results = jax.device_get((_count_subjects(data, wanted, source.n), results))
        batch = {name: np.concatenate([result[name] for result in results], axis=-1) for name in results[0]}
        batches.append(counts | batch | {"pvalues": batch["pvalues"][wanted]})
    chunk = add_counts(batches) | {"replicates": np.array(task.stop - task.start)}
    if plan.save_pvalues:
        chunk["pvalues"] = np.concatenate([batch["pvalues"] for batch in batches])
    return chunk


def add_counts(parts: Iterable[Chunk]) -> Chunk:
    """The counts of several runs of replicates together."""
    total: Chunk = {}
    for part in parts:
        total = {name: total.get(name, 0) + count for name, count in part.items() if name != "pvalues"}
    return total


def power_rows(plan: Plan, chunks: Iterable[Chunk]) -> list[dict[str, Any]]:
    """One scenario's rows of a power table. A test that is undefined in a replicate does not reject there."""
    total = add_counts(chunks)
    replicates = int(total["replicates"])
    censored = {
        "censored": total["censored"].sum() / total["subjects"].sum(),
        "censored1": total["censored"][0] / total["subjects"][0],
        "censored2": total["censored"][1] / total["subjects"][1],
    }
    return [
        {"test": test, "assumed_tau": tau, "power": power, "se": math.sqrt(power * (1 - power) / replicates)}
        | censored
        | {"undefined": int(undefined)}
        for (test, tau), power, undefined in zip(
            plan.columns(), total["rejected"] / replicates, total["undefined"], strict=True
        )
    ]
