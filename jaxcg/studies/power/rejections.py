"""The engine of power curves: follow a run of replicates from look to look, test them on the device, and count."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxcg.core.copulas.base import Copulas
from jaxcg.core.copulas.clayton import Clayton
from jaxcg.core.copulas.families import stack_copulas
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.engine.replicates import Batch, Decisions
from jaxcg.core.estimator.sample import Sample, sort_sample
from jaxcg.core.numerics.loops import item_at
from jaxcg.core.numerics.schedule import over_first, power_of_two, streams
from jaxcg.core.sampling.trials import Course
from jaxcg.inference.comparisons.base import GroupTest
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.threads import staggered_map
from jaxcg.studies.designs.design import tested_rows
from jaxcg.studies.designs.sources import Source, draw_trials
from jaxcg.studies.engine.chunks import CHUNK_STEPS, Chunk
from jaxcg.studies.engine.draws import batches
from jaxcg.studies.power.plan import Plan
from jaxcg.studies.power.table import add_counts

_LONGEST_CHUNK = 2000  # the most replicates in a chunk, however cheap they are
# The most subjects that are held in memory at once. On a CPU, smaller batches would spend much of their time on being
# handed between threads, and larger ones would leave its caches.
_CPU_SUBJECTS = 2**18
_GPU_SUBJECTS = 2**22


def chunk_size(n: int, plan: Plan) -> int:
    """The number of replicates that take up to a second or two."""
    return min(max(CHUNK_STEPS // (n * plan.steps_per_subject()), 1), _LONGEST_CHUNK)


def _capacity(source: Source, plan: Plan) -> int:
    """Return how many replicates a batch has room for.

    A CPU skips the places that a batch does not fill. So there the capacity need not depend on the plan, and another
    plan causes no new compilation.
    """
    if streams():
        return min(max(_CPU_SUBJECTS // source.rows, 1), _LONGEST_CHUNK)
    return min(max(_GPU_SUBJECTS // tested_rows(source.rows), 1), chunk_size(source.n, plan))


class _Seen(NamedTuple):
    """The numbers of subjects of each kind in a replicate at one look."""

    subjects: Int[Array, " arms"]
    censored: Int[Array, " arms"]
    dropouts: Int[Array, " arms"] | None
    enrolled: Int[Array, ""]


@partial(tuned_jit, static_argnames="rows", on_one_core=True)
def _sort_look(courses: Course, look: int, which: Array, count: int, n: int, rows: int) -> tuple[Sample, _Seen]:
    """Sort the first `count` of the replicates in `which` as they stand at a look, each in so many rows."""

    def one(position: Array) -> tuple[Sample, _Seen]:
        course = item_at(courses, which[position])
        time, event, group, dropout = course.final if course.dates is None else course.at_look(look)
        sample = sort_sample(time, event, group, n, dropout, stratum=course.stratum)
        members = sample.members()

        def by_arm(flags: Array) -> Array:
            return (members & flags).sum(axis=1, dtype=jnp.int32)

        dropouts = None if sample.dropout is None else by_arm(sample.dropout)
        # A subject who has not entered by the look is censored at time 0.
        seen = _Seen(by_arm(jnp.array(True)), by_arm(~sample.event), dropouts, by_arm(sample.time > 0).sum())
        return sample.padded_to(rows), seen

    return over_first(one, count, len(which))


@partial(tuned_jit, on_one_core=True)  # as `Batch.over_risk_sets` needs
def _decide(test: GroupTest, batch: Batch) -> Decisions:
    return test.decide(batch)


def _decided(batch: Batch, test: GroupTest) -> Decisions:
    """Run a test on the batch without the parts that it does not read, so that a change there compiles nothing."""
    unread = []
    if not test.effect:
        unread.append("copulas")
    if not test.draws:
        unread.append("stopping")
    return _decide(test, batch._replace(**dict.fromkeys(unread)))  # type: ignore[arg-type]


def _stacked_copulas(plan: Plan) -> Copulas:
    """Return the assumed copulas as one with a vector of parameters, or as one such for each arm."""
    by_arm = zip(*map(plan.assumed, plan.assumed_taus or [0.0]), strict=True)
    # Clayton's copula at a tau of 0 is independence, and has a parameter that can be stacked.
    first, second = (
        stack_copulas([Clayton(tau=0.0) if isinstance(one, Independence) else one for one in arm]) for arm in by_arm
    )
    return (first, second) if plan.assumes_pairs() else first


def _follow(courses: Course, keys: PRNGKeyArray, count: int, source: Source, plan: Plan, copulas: Copulas) -> Chunk:
    """Analyse the first `count` replicates at each look, until each of the plan's columns has stopped them."""
    # A resampling test takes long to compile, so many sizes share its rows. The others are faster without padding.
    rows = tested_rows(source.rows) if any(test.draws for test in plan.tests) else source.rows
    may_tie = True if source.outline.copula is None else None  # Only a user's function can round its times.
    dates = None if courses.dates is None else _summable(np.asarray(courses.dates)[:count])
    is_running = np.ones((count, len(plan.columns())), bool)
    lacked_pvalue = np.zeros_like(is_running)
    pvalues = np.zeros(is_running.shape)
    by_look, futile = [], []
    for number, look in enumerate(plan.looks):
        which = np.flatnonzero(is_running.any(axis=1))
        samples, seen = _sort_look(courses, number, np.resize(which, len(keys)), len(which), source.n, rows)
        batch = Batch(keys, samples, len(which), copulas, plan.stopping(), may_tie)
        decisions = jax.device_get(staggered_map(partial(_decided, batch), plan.tests))
        pvalue, signed = np.concatenate(decisions, axis=2)[:, : len(which)]

        running = is_running[which]
        rejects = running & (pvalue <= look.level)
        gives_up = running & ~rejects & look.is_futile(signed, plan.tests[0])
        stops = running if number == len(plan.looks) - 1 else rejects | gives_up
        is_running[which] &= ~stops
        lacked_pvalue[which] |= np.isnan(pvalue)
        pvalues[which] = np.where(running, pvalue, pvalues[which])

        seen = jax.tree.map(itemgetter(slice(len(which))), jax.device_get(seen))
        counts = _count_at_stop(stops, seen, source.outline.looks[number:]) | {
            "rejected": rejects.sum(axis=0),
            # A rejection with no direction at all, as of curves that cross evenly, counts for the second group.
            "favours1": (rejects & (signed > 0)).sum(axis=0),
            "undefined": (stops & ~rejects & lacked_pvalue[which]).sum(axis=0),
        }
        if dates is not None:
            counts |= {"enrolled": seen.enrolled @ stops.astype(int), "duration": dates[which, number] @ stops}
        by_look.append(counts)
        futile.append(gives_up.sum(axis=0))
    chunk = add_counts(by_look) | {"replicates": np.array(count), "pvalues": pvalues}
    if dates is not None and len(plan.looks) > 1:
        efficacy = [counts["rejected"] for counts in by_look]
        chunk |= {"efficacy": np.array(efficacy), "futility": np.array(futile[:-1]), "time": dates.sum(axis=0)}
    return chunk


def _count_at_stop(stops: np.ndarray, seen: _Seen, planned: tuple[int, ...]) -> Chunk:
    """For each column, add up what the replicates that it stops have seen. `planned` starts with this look's events."""
    weights = stops.T.astype(np.int64)
    counts = {"subjects": weights @ seen.subjects, "censored": weights @ seen.censored}
    if seen.dropouts is not None:
        counts["dropouts"] = weights @ seen.dropouts
    if planned:
        counts["short_of_events"] = weights @ ((seen.subjects - seen.censored).sum(axis=1) < planned[0])
    return counts


def _summable(dates: np.ndarray) -> np.ndarray:
    """Round dates to the digits of a float32. Millions of those add up in float64 without rounding, in any order."""
    return dates.astype(np.float32).astype(np.float64)


def run_replicates(source: Source, plan: Plan, batch_size: int | None, replicates: range) -> Chunk:
    """Count rejections and undefined tests in each of the plan's columns, and what its trials have seen as they stop.

    The sums are exact, so that they do not depend on how replicates are grouped.
    """
    if batch_size:
        capacity = min(batch_size, chunk_size(source.n, plan))
    else:
        capacity = _capacity(source, plan)
    if not streams():
        # A GPU computes a whole batch, however few replicates a study has. A later, shorter chunk compiles nothing.
        capacity = min(capacity, power_of_two(replicates.stop))
    copulas = _stacked_copulas(plan)
    parts = []
    for some in batches(replicates, capacity):
        courses, keys = draw_trials(source, some, capacity)
        extra = source.rows - courses.final.time.shape[1]
        if extra:
            # A user's function draws no padding. It is added here, so that similar sizes share the compiled sort.
            courses = jax.tree.map(lambda column, extra=extra: np.pad(column, [(0, 0), (0, extra)]), courses)
        parts.append(_follow(courses, keys, len(some), source, plan, copulas))
    chunk = add_counts(parts)
    if plan.save_pvalues:
        chunk["pvalues"] = np.concatenate([part["pvalues"] for part in parts])
    return chunk
