"""A user's own two-sample statistic."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, subjaxprs
from jax.typing import ArrayLike, DTypeLike

from jaxcg.core.engine.statistic import Comparison, Needs, SignedScore, SummedStatistic
from jaxcg.core.estimator.curve import sorted_survival
from jaxcg.core.estimator.follow import Group
from jaxcg.core.statistics.l1 import L1


class GroupStep(NamedTuple):
    """What a `Step` says of one group."""

    at_risk: Array
    """The number of the group's members at risk just before."""
    leaves: Array
    """Whether the subject is a member."""
    survival: Array
    """The group's curve just after."""


class Step(NamedTuple):
    """What a statistic's `terms` sees as one subject leaves the risk set."""

    time: Array
    event: Array
    """Whether the subject has the event. It is False for any censoring."""
    width: Array
    """The time to the next subject, and 0 once a group has ended."""
    pooled: Array
    """The curve of both groups together, just before."""
    first: GroupStep
    second: GroupStep
    tied: Array
    """How many subjects leave together with this one, itself included."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Statistic:
    """A two-sample statistic of your own, for `permutation_test`, `sensitivity`, `power_curve` and `sample_size`.

    Subjects who tie leave together: first the events, and then the censored. Each sees `at_risk` and `pooled` from
    before all of them, `survival` from after all, and an equal part of the `width`. So no order of rows matters.

    Parameters
    ----------
    name
        How results and tables call it.
    terms
        A function of a step, which returns a dict of numbers. It works elementwise, in `jax.numpy`. A step has `time`,
        `event`, `width` (to the next subject, and 0 once a group has ended), `pooled` (the curve of both groups just
        before), `tied` (how many leave together), and `first` and `second`. Each of those has `at_risk` (just before),
        `leaves` (true for the subject's own group) and `survival` (just after).
    finish
        Takes each term's sum over the subjects by name, and returns the statistic: large against the null. It is not
        needed for a single term.
    largest
        The terms whose maximum is taken in place of the sum.

    Examples
    --------
    >>> import jaxcg
    >>> def terms(step):
    ...     return {"gap": abs(step.first.survival - step.second.survival)}
    >>> ks = jaxcg.Statistic("ks", terms, largest=["gap"])
    >>> data = [1, 2, 3, 4, 5, 6], [1] * 6, list("aaabbb"), jaxcg.Independence()
    >>> round(jaxcg.permutation_test(*data, key=0, statistic=ks).pvalue, 2)
    0.1
    """

    name: str
    terms: Callable[[Step], Mapping[str, ArrayLike]]
    finish: Callable[..., ArrayLike] | None = None
    largest: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"a statistic's name comes first, and must be text; got {self.name!r}")
        if not callable(self.terms) or not (self.finish is None or callable(self.finish)):
            raise ValueError(f"terms and finish must be functions; got {self.terms!r} and {self.finish!r}")
        object.__setattr__(self, "largest", (self.largest,) if isinstance(self.largest, str) else tuple(self.largest))


def blank_step(dtype: DTypeLike) -> Step:
    """The shapes of a single step, for tracing."""
    real = cast(Array, jax.ShapeDtypeStruct((), dtype))
    flag = cast(Array, jax.ShapeDtypeStruct((), bool))
    side = GroupStep(real, flag, real)
    return Step(real, flag, real, real, side, side, real)


def term_names(statistic: Statistic) -> tuple[str, ...]:
    """The names of a statistic's terms. Any fault that shapes can show is refused here."""
    which = f"of the statistic {statistic.name!r}"

    def in_order(step: Step) -> Mapping[str, ArrayLike]:
        found = statistic.terms(step)
        return OrderedDict(found) if isinstance(found, Mapping) else found  # JAX would sort a dict.

    terms = jax.eval_shape(in_order, blank_step(jnp.result_type(float)))
    is_named = isinstance(terms, Mapping) and terms and all(isinstance(name, str) for name in terms)
    if not is_named or any(getattr(term, "shape", None) != () for term in terms.values()):
        raise ValueError(f"terms {which} must return a dict with one number for each name; got {terms!r}")
    if unknown := [name for name in statistic.largest if name not in terms]:
        raise ValueError(f"largest {which} names {unknown[0]!r}, but its terms are {', '.join(terms)}")
    if statistic.finish is None and len(terms) > 1:
        raise ValueError(f"the terms {which} are {', '.join(terms)}, so give a finish that makes one number of them")
    return tuple(terms)


def _is_arithmetic(program: Jaxpr) -> bool:
    """Whether the program works on single numbers throughout and never calls back, so that `one_kernel` can hold it."""
    return all(map(_is_arithmetic, subjaxprs(program))) and not any(
        "callback" in equation.primitive.name
        or equation.effects
        or any(getattr(atom.aval, "shape", ()) for atom in (*equation.invars, *equation.outvars))
        for equation in program.eqns
    )


class _Weights(NamedTuple):
    time: Array
    event: Array
    width: Array
    pooled: Array
    opens: Array
    """Whether the row is the first of those that leave together."""
    tied: Array
    """The number who leave together, in the last of their rows. It is 0 in their other rows."""
    tracks_second: Array


@jax.tree_util.register_static
@dataclass(frozen=True)
class Custom(SummedStatistic[_Weights, SignedScore]):
    """A `Statistic` as the schedules score it. Its direction is the signed L1's."""

    definition: Statistic

    @property
    def programs(self) -> tuple[object, ...]:
        """The user's functions, if the checked layers have traced them. Its compiled code is kept under those."""
        return (*getattr(self.definition.terms, "programs", ()), *getattr(self.definition.finish, "programs", ()))

    @cached_property
    def _names(self) -> dict[str, str]:
        """Each term's sum, under a name that is not L1's."""
        return {name: f"its {name}" for name in term_names(self.definition)}

    @cached_property
    def _jaxpr(self) -> Jaxpr:
        """The operations of the user's `terms`."""
        return jax.make_jaxpr(lambda step: self.definition.terms(step))(blank_step(jnp.result_type(float))).jaxpr

    @cached_property
    def _reads_who_leaves(self) -> bool:
        """Whether the terms depend on the group of the subject who leaves. A distance between the curves does not."""
        step = jax.tree.unflatten(jax.tree.structure(blank_step(float)), self._jaxpr.invars)
        operands = [*self._jaxpr.outvars, *(atom for equation in self._jaxpr.eqns for atom in equation.invars)]
        return any(atom is step.first.leaves or atom is step.second.leaves for atom in operands)

    @cached_property
    def needs(self) -> Needs:  # type: ignore[override]
        return Needs(
            ("span", "difference", *self._names.values()),
            curves=True,
            running=("left",),
            largest=tuple(self._names[name] for name in self.definition.largest),
            one_kernel="sums" if _is_arithmetic(self._jaxpr) else None,
        )

    def weights(self, comparison: Comparison) -> _Weights:
        sample = comparison.sample
        rows = jnp.arange(len(sample.time), dtype=jnp.int32)
        differs = (sample.time[1:] != sample.time[:-1]) | (sample.event[1:] != sample.event[:-1])
        opens = jnp.append(True, differs)
        closes = (jnp.append(differs, True) | (sample.remaining == 1)) & (sample.remaining > 0)
        opening = jax.lax.cummax(jnp.where(opens, rows, 0))
        tied = jnp.where(closes, rows + 1 - opening, 0).astype(sample.time.dtype)
        pooled = jnp.append(1, sorted_survival(sample, comparison.copula))[opening]
        tracks_second = jnp.broadcast_to(comparison.tracks_second, rows.shape)
        return _Weights(sample.time, sample.event, sample.widths, pooled, opens, tied, tracks_second)

    def terms(self, first: Group, second: Group, weights: _Weights) -> dict[str, Array]:
        """All who leave together are counted at the last of them, as so many from each group."""
        real = weights.time.dtype
        from_tracked = first.running("left", (~weights.opens).astype(real), first.leaves.astype(real)).after
        left = from_tracked, weights.tied - from_tracked
        staying = first.at_risk - first.leaves, second.at_risk - second.leaves
        width = jnp.where((staying[0] > 0) & (staying[1] > 0), weights.width, 0)

        def by_group(tracked: Array, other: Array) -> tuple[Array, Array]:
            return jnp.where(weights.tracks_second, other, tracked), jnp.where(weights.tracks_second, tracked, other)

        at_risk = by_group(staying[0] + left[0], staying[1] + left[1])
        survival = by_group(first.survival, second.survival)
        shared = weights.time, weights.event, width * (1 / jnp.maximum(weights.tied, 1)), weights.pooled

        def terms_of(group: int) -> Mapping[str, ArrayLike]:
            first, second = (GroupStep(at_risk[i], jnp.asarray(i == group), survival[i]) for i in (0, 1))
            step = jax.tree.map(
                lambda field: jnp.broadcast_to(field, width.shape), Step(*shared, first, second, weights.tied)
            )
            return jax.vmap(self.definition.terms)(step)

        found = {"span": width, "difference": (first.survival - second.survival) * width}
        kinds = [(terms_of(0), weights.tied)]
        if self._reads_who_leaves:
            kinds = list(zip(map(terms_of, (0, 1)), by_group(*left), strict=True))
        for terms, count in kinds:
            anyone = (weights.tied > 0) & (count > 0)
            for name, total in self._names.items():
                term = jnp.asarray(terms[name], real)
                if name in self.definition.largest:
                    term = jnp.where(anyone, term, -jnp.inf)
                    found[total] = jnp.maximum(found[total], term) if total in found else term
                else:
                    term = jnp.where(anyone, count * term, 0)
                    found[total] = found[total] + term if total in found else term
        return found

    def finish(self, sums: dict[str, Array], comparison: Comparison) -> SignedScore:
        def one(totals: dict[str, Array]) -> Array:
            if self.definition.finish is None:
                (value,) = totals.values()
            else:
                value = jnp.asarray(self.definition.finish(**totals))
            if value.shape != ():
                raise ValueError(
                    f"finish of the statistic {self.definition.name!r} must return one number; got shape {value.shape}"
                )
            return value.astype(sums["span"].dtype)

        totals = OrderedDict((name, sums[total]) for name, total in self._names.items())
        signed = L1().finish(sums | {"distance": sums["difference"]}, comparison).signed
        if signed.ndim:  # There is a lane for each labeling.
            return SignedScore(jax.vmap(one)(totals), signed)
        return SignedScore(one(totals), signed)
