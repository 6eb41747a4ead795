"""Two groups' curves within strata, held as hazards, and the variance of anything that is summed from them.

The work has three stages, so that many assumed copulas can share the first two: the risk sets, which no copula
enters; each group's curve under its own copula; and a sum over both. docs/estimator.md derives the variance.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcg.core.copulas.base import Copula, RiskSet
from jaxcg.core.estimator.backward import RowView, sum_backward
from jaxcg.core.estimator.follow import follow_events
from jaxcg.core.estimator.sample import Sample
from jaxcg.core.numerics.arithmetic import NATIVE, STREAMING, Arithmetic, EitherArray, Functions, safe_sqrt
from jaxcg.core.numerics.hints import one_kernel
from jaxcg.core.numerics.loops import take
from jaxcg.core.numerics.segments import row_before, running_total


class Exits(NamedTuple):
    """How each row leaves. The rows are sorted by stratum, and within one as in a `Sample`."""

    starts_stratum: Bool[Array, " rows"]
    starts_time: Bool[Array, " rows"]
    """True in the first of the rows that share a stratum and a time."""
    first_at_time: Int[Array, " rows"]
    """The number of the first row that has this row's stratum and time."""
    lowers_share: Bool[Array, " rows"]
    """True for an event or a drop-out, which lower the share pi that has met neither."""
    event_weight: Float[Array, " rows"]
    """1 / d for each of the d events at a time, in both groups together, and 0 for a censoring."""
    tie_fraction: Float[Array, " rows"]
    """0, 1 / d, ..., (d - 1) / d over those events."""


class GroupRisk(NamedTuple):
    """One group's risk sets. All its events at one time act together, in that time's first row."""

    at_risk: Float[Array, " rows"]
    """The members at risk just before the row's time."""
    events: Float[Array, " rows"]
    """The number of the group's events at the row's time in that time's first row, and 0 in its other rows."""
    cumulative_hazard: Float[Array, " rows"]
    """The cumulative hazard of an event or a drop-out, -log pi, just before the row."""
    noise: Float[Array, " rows"]
    """The variance of the error e of the members who leave in this row: 1 / (R (R - 1)), summed over them."""


class RiskCounts(NamedTuple):
    """All that is known of the subjects before a copula is assumed."""

    exits: Exits
    groups: tuple[GroupRisk, GroupRisk]
    n: Int[Array, ""]
    """The number of subjects, which is that of the rows without the padding."""


class Hazards(NamedTuple):
    """One group's curve under one copula."""

    hazard: Float[Array, " rows"]
    """The curve's hazard at the row's time t, which is 1 - S(t) / S(t-)."""
    survival_before: Float[Array, " rows"]
    """The curve just before the row."""
    decay: Float[Array, " rows"]
    """`decay`, `drift` and `kick` are those of the row's `Jump`."""
    drift: Float[Array, " rows"]
    kick: Float[Array, " rows"]


def functions_for(parallel: bool) -> Functions:
    """Choose the exponentials and logarithms that are faster for parallel sums, or for a loop."""
    return NATIVE if parallel else STREAMING


def _totals(values: EitherArray, starts: EitherArray, parallel: bool, to_end: bool = False) -> EitherArray:
    """Return running totals within the stretches that begin at `starts`.

    Each total runs from the start of its stretch to its row or, with `to_end`, from its row to the stretch's end.
    """
    if not isinstance(values, np.ndarray):
        if to_end:
            return running_total(values, jnp.roll(starts, -1), parallel, reverse=True)
        return running_total(values, starts, parallel)
    # NumPy has no running total that starts anew. Its counts are exact, and its reals have digits to spare.
    edges = np.append(np.flatnonzero(starts), len(starts))
    totals = np.append(0, np.cumsum(values))
    if to_end:
        return np.repeat(totals[edges[1:]], np.diff(edges)) - totals[:-1]
    return totals[1:] - np.repeat(totals[edges[:-1]], np.diff(edges))


def risk_sets(sample: Sample, stratum: EitherArray | None, parallel: bool = False) -> RiskCounts:
    """Count who is at risk, in JAX or else in NumPy, which compiles nothing.

    If there is a `stratum` for each row, the sample is sorted by that first. Its padding comes last.
    """
    xp = sample.time.__array_namespace__()
    log1p = np.log1p if xp is np else functions_for(parallel).log1p
    row = xp.arange(len(sample.time), dtype="int32")
    is_real = row < sample.n
    starts_stratum = (row == 0) | (row == sample.n)
    if stratum is not None:
        starts_stratum |= stratum != xp.roll(stratum, 1)
    starts_time = starts_stratum | (sample.time != xp.roll(sample.time, 1))
    first_at_time = (row + 1 - _totals(xp.ones_like(row), starts_time, parallel)).astype("int32")
    lowers_share = is_real if sample.dropout is None else sample.event | sample.dropout

    def count_to_end(flags: EitherArray, starts: EitherArray) -> EitherArray:
        return _totals(flags.astype("int32"), starts, parallel, to_end=True).astype(sample.time.dtype)

    def group_risk(member: EitherArray, events_left: EitherArray) -> GroupRisk:
        remaining = count_to_end(member, starts_stratum)
        events = events_left * starts_time
        steps = log1p(1 / xp.maximum(remaining - 1, 1)) * (member & lowers_share)
        hazard_before = xp.roll(_totals(steps, starts_stratum, parallel), 1) * ~starts_stratum
        # Events come first at a time, so no row has both events and a censoring. The last to leave make no error.
        leaving = events + (member & ~sample.event)
        staying = remaining - leaving
        noise = leaving * (staying > 0) / xp.maximum(remaining * staying, 1)
        return GroupRisk(remaining[first_at_time], events, hazard_before, noise)

    members = is_real & ~sample.group, sample.group
    events_left = [count_to_end(member & sample.event, starts_time) for member in members]
    all_events_left = events_left[0] + events_left[1]
    event_weight = sample.event / xp.maximum(all_events_left[first_at_time], 1)
    tie_fraction = (all_events_left - 1) * event_weight
    return RiskCounts(
        Exits(starts_stratum, starts_time, first_at_time, lowers_share, event_weight, tie_fraction),
        (group_risk(members[0], events_left[0]), group_risk(members[1], events_left[1])),
        sample.n,
    )


def hazards_of(exits: Exits, group: GroupRisk, copula: Copula, arithmetic: Arithmetic, parallel: bool) -> Hazards:
    """Estimate the group's copula-graphic curve in each stratum, and return it as hazards."""
    happens = group.events > 0
    # The steps of tied events telescope, so d of them among R subjects are one event among R / d.
    at_risk = jnp.where(happens, group.at_risk / jnp.maximum(group.events, 1), 2)
    risk = RiskSet(
        at_risk=at_risk,
        observed_share=arithmetic.real.exp(-group.cumulative_hazard),
        cumulative_hazard=group.cumulative_hazard,
        hazard_increment=arithmetic.real.log1p(1 / (at_risk - 1)),
        hazard_variance=jnp.zeros_like(at_risk),  # only the moments of a jump need it
    )
    survival, jump = follow_events(arithmetic, parallel, copula, risk, happens, exits.starts_stratum)
    before = row_before(survival, exits.starts_stratum, 1)
    falls = happens & (survival < before)
    hazard = jnp.where(falls, (before - survival) / jnp.where(falls, before, 1), 0)
    return Hazards(take(hazard, exits.first_at_time), before, jump.decay, jump.drift, jump.kick)


def effect_of_error(
    rows: RowView,
    name: str,
    exits: Exits,
    curve: Hazards,
    on_before: Float[Array, "..."],
    on_after: Float[Array, "..."],
) -> Float[Array, "..."]:
    """The derivative of a sum in the error e of those who leave in each row, as far as e acts through the curve.

    `on_before` and `on_after` are the sum's own derivatives in the curve just before and just after the row. This is
    the recursion of `Jump`, run backwards. `name` tells one group's running values from the other's.
    """
    goes_on = jnp.where(exits.starts_stratum, 0, 1).astype(on_before.dtype)
    passed_back = goes_on * (curve.decay * on_after + on_before)
    on_curve = rows.carry(f"{name} curve", goes_on * curve.decay, passed_back) + on_after
    on_hazard = rows.carry(f"{name} hazard", goes_on, goes_on * curve.drift * on_curve)
    return jnp.where(exits.lowers_share, curve.kick * on_curve + on_hazard, 0)


def area_above(
    exits: Exits, group: GroupRisk, curve: Hazards, widths: Float[Array, " rows"], n: Int[Array, ""], parallel: bool
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The sum of (1 - S) times the `widths`, where S is the curve just before each row, and its standard error."""

    def terms(rows: RowView) -> list[Array]:
        exits_here, noise, curve_here, width = rows.read((exits, group.noise, curve, widths))
        effect = effect_of_error(rows, "area", exits_here, curve_here, width, jnp.zeros_like(width))
        return [(1 - curve_here.survival_before) * width, noise * effect**2]

    def sums() -> list[Array]:
        return sum_backward(terms, n, parallel)

    if parallel:
        area, variance = sums()
    else:
        area, variance = one_kernel(sums)()
    return area, safe_sqrt(variance)
