"""Which tests a simulation runs on each replicate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.clayton import Clayton
from jaxcg.core.copulas.families import Family, family_class, make_copula
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.engine.stopping import Stopping, stopping_rule
from jaxcg.core.statistics.custom import Statistic
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.inference.comparisons.base import GroupTest
from jaxcg.inference.comparisons.choice import make_tests
from jaxcg.runtime.checks.values import check_permutations, check_real, distinct, for_each_group
from jaxcg.studies.designs.checks import is_list
from jaxcg.studies.designs.design import Outline
from jaxcg.studies.power.boundaries import USUAL_SPENDING, Spending, total_alpha
from jaxcg.studies.power.looks import Look, plan_looks

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_TESTS = (DEFAULT_TEST, "logrank")
# These two limits are far above any real use, and refuse a list that was passed by mistake.
MAX_ASSUMED_TAUS = 100
MAX_EFFECTS = 10_000
MAX_RISK = 0.1  # with a higher resampling risk, the simulated test would no longer stand for the full one
# The share of trials that must fall short of their events to earn a warning. Fewer change a power by less than its
# Monte Carlo error.
_SHORT_SHARE = 0.01

Taus = float | tuple[float, float]  # one assumed tau for both arms, or one for each


class Plan(NamedTuple):
    """The tests that run on each replicate, with their checked settings."""

    tests: tuple[GroupTest, ...]
    families: tuple[Family, Family]
    """The family that the tests assume in each arm."""
    assumed_taus: tuple[Taus, ...]
    n_permutations: int
    alpha: float
    resampling_risk: float
    looks: tuple[Look, ...]
    """When a trial stops. A design without interim looks has only its final analysis here."""
    save_pvalues: bool = False
    """Whether to run every permutation and keep the p-values, rather than stop once a test is decided."""

    def columns(self) -> list[tuple[str, Taus]]:
        """Pair each test's name with each assumed tau. A test that assumes no copula appears once, with NaN."""
        return [(test.name, tau) for test in self.tests for tau in (self.assumed_taus if test.effect else [math.nan])]

    def assumed(self, taus: Taus) -> tuple[Copula, Copula]:
        """Return each arm's copula at one of the assumed taus."""
        first, second = taus if isinstance(taus, tuple) else (taus, taus)
        return make_copula(self.families[0], first), make_copula(self.families[1], second)

    def assumes_pairs(self) -> bool:
        """Whether the arms are ever assumed to have different copulas."""
        return self.families[0] != self.families[1] or any(isinstance(taus, tuple) for taus in self.assumed_taus)

    def steps_per_subject(self) -> int:
        """Estimate a replicate's cost for each subject, in units of one permutation under one tau."""
        n_drawn = self.n_permutations
        if self.resampling_risk and not self.save_pvalues:
            n_drawn //= 4  # most tests then stop early
        steps = 100  # for drawing and sorting the subject
        for test in self.tests:
            if test.draws:
                steps += n_drawn * len(self.assumed_taus)
            elif test.effect:
                steps += 50 * len(self.assumed_taus)  # for the curves and their variance
        return steps * len(self.looks)

    def stopping(self) -> Stopping:
        """Return the rule by which a test stops drawing. It never stops early if p-values are kept."""
        if self.save_pvalues:
            return Stopping(self.n_permutations, self.n_permutations)
        return stopping_rule(self.alpha, self.n_permutations, self.resampling_risk)


def _check_single(name: str, value: Any) -> Any:
    if is_list(value):
        raise ValueError(f"{name} must be a flat list, but holds {value!r}")
    return value.item() if hasattr(value, "item") else value


def check_list(name: str, values: Any, most: int, check_item: Callable[[str, Any], Any] = _check_single) -> list[Any]:
    """Return one value, or a sequence of at most `most` different values, as a list of checked items."""
    if np.iterable(values) and not isinstance(values, str):
        items = list(values)
    else:
        items = [values]
    if not 1 <= len(items) <= most:
        raise ValueError(f"{name} must list from 1 to {most:,} values; got {len(items):,}")
    return distinct([check_item(name, item) for item in items], f"{name}: ")


def make_plan(
    outline: Outline,
    tests: Sequence[str | Statistic],
    assumed_copula: Family | tuple[Family, Family] | None,
    assumed_taus: Sequence[Taus] | None,
    *,
    n_permutations: int,
    alpha: float | None,
    resampling_risk: float,
    spending: Spending = USUAL_SPENDING,
    futility: Sequence[float | None] | None = None,
    **settings: Any,
) -> Plan:
    """Check a simulation's settings, singly, together, and against the `outline` of its design.

    The further `settings`, such as a horizon, go to the tests.
    """
    chosen = tuple(make_tests("tests", check_list("tests", tests, 100), **settings))
    distinct([test.name for test in chosen], "tests: the name ")
    n_permutations = check_permutations(n_permutations)
    alpha = total_alpha(alpha, spending)
    if any(test.draws for test in chosen) and 1 / (1 + n_permutations) > alpha:
        raise ValueError(
            f"n_permutations = {n_permutations} can never give p <= alpha = {alpha:g}; "
            f"use at least {math.ceil(1 / alpha) - 1}"
        )
    risk = check_real("resampling_risk", resampling_risk)
    if not 0 <= risk <= MAX_RISK:
        raise ValueError(f"resampling_risk must be from 0 to {MAX_RISK}; got {resampling_risk!r}")
    looks = plan_looks(outline.looks, alpha, chosen[0], spending, futility)
    families, taus = _assumptions(outline, chosen, assumed_copula, assumed_taus)
    plan = Plan(chosen, families, taus, n_permutations, alpha, risk, looks)
    try:
        for tau in taus:
            plan.assumed(tau)
    except ValueError as error:
        raise ValueError(f"assumed_taus: {error}") from error
    for test in chosen:
        _refuse_unfit(test, plan, outline)
    return plan


def _assumptions(
    outline: Outline, tests: Sequence[GroupTest], family: Any, taus: Sequence[Taus] | None
) -> tuple[tuple[Family, Family], tuple[Taus, ...]]:
    """Return each arm's assumed family, and the assumed taus. Where neither is given, they are the true ones."""
    given = family if isinstance(family, tuple) else (family or Clayton,) * 2
    try:
        families = family_class(given[0]), family_class(given[1])
    except ValueError as error:
        raise ValueError(f"assumed_copula: {error}") from None
    assuming = [test.name for test in tests if test.effect]
    if not assuming:
        return families, ()
    if taus is None and families == (Independence, Independence):
        taus = [0.0]
    if taus is None:
        if outline.copula is None:
            raise ValueError(f"tests that assume a copula ({', '.join(assuming)}) need assumed_taus")
        first, second = for_each_group(outline.copula)
        taus = [(first.tau, second.tau)]
        if family is None:
            families = type(first), type(second)
    return families, tuple(check_list("assumed_taus", taus, MAX_ASSUMED_TAUS, check_taus_by_arm))


def check_taus_by_arm(name: str, value: Any) -> Taus:
    """Check a tau for both arms, or a pair with one for each. Two equal ones are one."""
    if not is_list(value):
        return check_real(name, value)
    if len(value) != 2:
        raise ValueError(f"{name} must hold single taus, or pairs with one tau for each arm; got {value!r}")
    first, second = (check_real(name, tau) for tau in value)
    return first if first == second else (first, second)


def _refuse_unfit(test: GroupTest, plan: Plan, outline: Outline) -> None:
    """Refuse a test that cannot analyse the design as it is planned."""
    if not test.compares_hazards and len(plan.looks) > 1:
        raise ValueError(
            f"the {test.name} test cannot take interim looks, since its information does not grow in step with the "
            "events. Use the hazard_ratio or the logrank test, or give one number of events"
        )
    if not test.compares_hazards and outline.is_stratified:
        raise ValueError(
            f"the {test.name} test cannot be stratified in a power curve, and this design has strata. Use the "
            "hazard_ratio or the logrank test, or run this one with jaxcg.simulate"
        )
    if test.draws and plan.assumes_pairs():
        raise ValueError(
            f"the {test.name} test assumes one copula for both arms in a power curve, but here each arm has its own. "
            "Use the hazard_ratio or the rmst_wald test, or give single assumed_taus"
        )


def cautions_of(table: pd.DataFrame, plan: Plan, n_simulations: int) -> list[str]:
    """Say where a power table rests on replicates without a p-value, or on trials that fell short of their events."""
    undefined = table.groupby("test")["undefined"].max()
    cautions = [
        f"the {test.name} test was undefined in up to {undefined[test.name]:,} of a scenario's {n_simulations:,} "
        f"replicates, where {test.undefined}. These count as not rejected; see the column 'undefined'."
        for test in plan.tests
        if undefined[test.name]
    ]
    if "short_of_events" not in table:
        return cautions
    share = table["short_of_events"].max()
    if share >= _SHORT_SHARE:
        cautions.append(
            f"up to {share:.0%} of a scenario's trials never reach the planned events, since too many subjects "
            "drop out or are cured. Those follow everyone to the end, and have fewer; see the column 'short_of_events'."
        )
    return cautions
