"""Which tests a simulation runs on each replicate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcg.core.copulas.families import make_copula
from jaxcg.core.engine.stopping import Stopping, stopping_rule
from jaxcg.core.statistics.custom import Statistic
from jaxcg.inference.comparisons import DEFAULT_TEST
from jaxcg.inference.comparisons.base import GroupTest
from jaxcg.inference.comparisons.choice import make_tests
from jaxcg.registry import FAMILIES
from jaxcg.runtime.checks.values import check_permutations, check_probability, check_real, distinct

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


class Plan(NamedTuple):
    """The tests that run on each replicate, with their checked settings."""

    tests: tuple[GroupTest, ...]
    assumed_copula: str
    assumed_taus: tuple[float, ...]
    n_permutations: int
    alpha: float
    resampling_risk: float
    save_pvalues: bool = False
    """Whether to run every permutation and keep the p-values, rather than stop once a test is decided."""

    def columns(self) -> list[tuple[str, float]]:
        """Pair each test's name with each assumed tau. A test that assumes no copula appears once, with NaN."""
        return [(test.name, tau) for test in self.tests for tau in (self.assumed_taus if test.effect else [math.nan])]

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
        return steps

    def stopping(self) -> Stopping:
        """Return the rule by which a test stops drawing. It never stops early if p-values are kept."""
        if self.save_pvalues:
            return Stopping(self.n_permutations, self.n_permutations)
        return stopping_rule(self.alpha, self.n_permutations, self.resampling_risk)


def check_list(name: str, values: Any, most: int) -> list[Any]:
    """Return one value, or a flat sequence of at most `most` different values, as a list."""
    if np.iterable(values) and not isinstance(values, str):
        items = list(values)
    else:
        items = [values]
    if not 1 <= len(items) <= most:
        raise ValueError(f"{name} must list from 1 to {most:,} values; got {len(items):,}")
    if any(np.ndim(item) for item in items):
        raise ValueError(f"{name} must be a flat list; got {values!r}")
    return distinct([item.item() if hasattr(item, "item") else item for item in items], f"{name}: ")


def make_plan(
    tests: Sequence[str | Statistic],
    assumed_copula: str,
    assumed_taus: Sequence[float] | None,
    *,
    n_permutations: int,
    alpha: float,
    resampling_risk: float,
    **settings: object,
) -> Plan:
    """Check a simulation's settings, singly and together.

    The further `settings`, such as a horizon, go to the tests.
    """
    chosen = tuple(make_tests("tests", check_list("tests", tests, 100), **settings))
    distinct([test.name for test in chosen], "tests: the name ")
    n_permutations = check_permutations(n_permutations)
    alpha = check_probability("alpha", alpha)
    risk = check_real("resampling_risk", resampling_risk)
    if not 0 <= risk <= MAX_RISK:
        raise ValueError(f"resampling_risk must be from 0 to {MAX_RISK}; got {resampling_risk!r}")
    if not isinstance(assumed_copula, str) or assumed_copula.lower() not in FAMILIES:
        raise ValueError(f"assumed_copula must be one of {', '.join(FAMILIES)}; got {assumed_copula!r}")
    family = assumed_copula.lower()
    assuming = [test.name for test in chosen if test.effect]
    if not assuming:
        return Plan(chosen, family, (), n_permutations, alpha, risk)
    if assumed_taus is None and family == "independence":
        assumed_taus = [0.0]
    if assumed_taus is None:
        raise ValueError(f"tests that assume a copula ({', '.join(assuming)}) need assumed_taus")
    taus = tuple(check_real("assumed_taus", tau) for tau in check_list("assumed_taus", assumed_taus, MAX_ASSUMED_TAUS))
    try:
        for tau in taus:
            make_copula(family, tau=tau)
    except ValueError as error:
        raise ValueError(f"assumed_taus: {error}") from error
    if any(test.draws for test in chosen) and 1 / (1 + n_permutations) > alpha:
        raise ValueError(
            f"n_permutations = {n_permutations} can never give p <= alpha = {alpha:g}; "
            f"use at least {math.ceil(1 / alpha) - 1}"
        )
    return Plan(chosen, family, taus, n_permutations, alpha, risk)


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
            "drop out. Those follow everyone to the end, and have fewer; see the column 'short_of_events'."
        )
    return cautions
