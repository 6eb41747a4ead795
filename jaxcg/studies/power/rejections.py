"""The engine of power curves: test a run of replicates on the device, and count."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcg.core.copulas.families import make_copula, stack_copulas
from jaxcg.core.engine.tally import exceedance_budget
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.schedule import resolve
from jaxcg.core.statistics import replicates
from jaxcg.registry import WITH_COPULA, WITH_HORIZON, Schedule
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.studies.designs.design import padded_size
from jaxcg.studies.designs.replicate import Source, simulate
from jaxcg.studies.engine.chunks import Chunk
from jaxcg.studies.power.plan import Plan

# In steps of one subject, one permutation and one tau, which take some nanoseconds each.
_CHUNK_STEPS = 2**28
# Held in memory at once.
_GPU_BATCH_SUBJECTS = 2**22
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


def _batch_size(n: int, schedule: str) -> int:
    subjects, most = (_CPU_BATCH_SUBJECTS, 32) if schedule == "stream" else (_GPU_BATCH_SUBJECTS, 2048)
    return min(max(subjects // padded_size(n), 1), most)


@partial(tuned_jit, static_argnames=("test", "schedule"))
def _pvalues(test: str, batch: replicates.Batch, schedule: str) -> jax.Array:
    return getattr(replicates, test)(batch, schedule)


def _count_subjects(samples: Sample, count: int, n: int) -> Chunk:
    second = samples.group[:count, :n]
    kinds = {"subjects": np.ones_like(samples.event), "censored": ~samples.event, "dropouts": samples.dropout}
    return {
        name: np.array([(flags[:count, :n] & side).sum() for side in (~second, second)])
        for name, flags in kinds.items()
        if flags is not None
    }


def run_replicates(task: Task) -> Chunk:
    """Count rejections and undefined tests in each of the plan's columns, and subjects and censorings in each group.

    Counts are integers, so that their sums do not depend on how replicates are grouped.
    """
    source = task.source
    plan = task.plan
    schedule = resolve(task.schedule)
    size = min(task.batch_size or _batch_size(source.n, schedule), chunk_size(source.n, plan))
    copulas = stack_copulas([make_copula(plan.assumed_copula, tau=tau) for tau in plan.assumed_taus or [0.0]])
    budget = plan.n_permutations if plan.save_pvalues else exceedance_budget(plan.alpha, plan.n_permutations)
    pvalues = []
    counts = []
    for start in range(task.start, task.stop, size):
        # The last batch of a run is filled up, so that it needs no compilation of its own.
        count = min(size, task.stop - start)
        indices = np.minimum(np.arange(start, start + size), task.stop - 1)
        samples, keys = simulate(source, indices, schedule)
        columns = []
        for test in plan.tests:
            assumed = copulas if test in WITH_COPULA else None, plan.horizon if test in WITH_HORIZON else None
            batch = replicates.Batch(keys, samples, count, *assumed, plan.n_permutations, budget)
            columns.append(_pvalues(test, batch, schedule))
        pvalues.append(np.concatenate(jax.device_get(columns), axis=1)[:count])
        counts.append(_count_subjects(jax.tree.map(np.asarray, samples), count, source.n))
    p = np.concatenate(pvalues)
    chunk = {
        "rejected": np.sum(p <= plan.alpha, axis=0),
        "undefined": np.isnan(p).sum(axis=0),
        "replicates": np.array(len(p)),
    }
    return add_counts(counts) | chunk | ({"pvalues": p} if plan.save_pvalues else {})


def add_counts(parts: Iterable[Chunk]) -> Chunk:
    """The counts of several runs of replicates together."""
    total: Chunk = {}
    for part in parts:
        total = {name: total.get(name, 0) + count for name, count in part.items() if name != "pvalues"}
    return total


def power_rows(plan: Plan, chunks: Iterable[Chunk]) -> list[dict[str, Any]]:
    """One scenario's rows of a power table. A test that is undefined in a replicate does not reject there."""
    total = add_counts(chunks)
    count = int(total["replicates"])
    censored = {
        "censored": total["censored"].sum() / total["subjects"].sum(),
        "censored1": total["censored"][0] / total["subjects"][0],
        "censored2": total["censored"][1] / total["subjects"][1],
    }
    means: dict[str, float] = {}
    if "dropouts" in total:
        for name, both in (("events", total["subjects"] - total["censored"]), ("dropouts", total["dropouts"])):
            means |= {name: both.sum() / count, f"{name}1": both[0] / count, f"{name}2": both[1] / count}
    return [
        {"test": test, "assumed_tau": tau, "power": power, "se": math.sqrt(power * (1 - power) / count)}
        | censored
        | {"undefined": int(undefined)}
        | means
        for (test, tau), power, undefined in zip(
            plan.columns(), total["rejected"] / count, total["undefined"], strict=True
        )
    ]
