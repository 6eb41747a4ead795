"""Which tests a simulation runs on each replicate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcg.core.copulas.families import make_copula
from jaxcg.registry import DEFAULT_TEST, FAMILIES, TESTS, WITH_COPULA, WITH_HORIZON
from jaxcg.runtime.checks.values import check_permutations, check_probability, check_real, distinct

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_TESTS = (DEFAULT_TEST, "logrank")
MAX_ASSUMED_TAUS = 100
MAX_EFFECTS = 10_000


class Plan(NamedTuple):
    """The tests and their settings, checked."""

    tests: tuple[str, ...]
    assumed_copula: str
    assumed_taus: tuple[float, ...]
    n_permutations: int
    alpha: float
    horizon: float | None
    save_pvalues: bool = False
    """Whether to run every permutation and keep the p-values, rather than stop once a decision is certain."""

    def columns(self) -> list[tuple[str, float]]:
        """Each test with each assumed tau. The logrank test has none."""
        return [
            (test, tau) for test in self.tests for tau in (self.assumed_taus if test in WITH_COPULA else [math.nan])
        ]

    def steps_per_subject(self) -> int:
        """A rough cost, in which drawing and sorting a subject counts as 100 permutations."""
        return 100 + self.n_permutations * sum(test in WITH_COPULA for test, _ in self.columns())


def check_list(name: str, values: Any, most: int) -> list[Any]:
    """One value or several different ones, as a list."""
    items = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not 1 <= len(items) <= most:
        raise ValueError(f"{name} must list from 1 to {most:,} values; got {len(items):,}")
    if any(np.ndim(item) for item in items):
        raise ValueError(f"{name} must be a flat list; got {values!r}")
    return distinct([item.item() if hasattr(item, "item") else item for item in items], f"{name}: ")


def make_plan(
    tests: Any, assumed_copula: Any, assumed_taus: Any, n_permutations: Any, alpha: Any, horizon: Any
) -> Plan:
    """Check the settings, singly and together."""
    tests = check_list("tests", tests, 100)
    for test in tests:
        if not isinstance(test, str) or test not in TESTS:
            raise ValueError(f"tests must be among {', '.join(TESTS)}; got {test!r}")
    n_permutations = check_permutations(n_permutations)
    alpha = check_probability("alpha", alpha)
    if limited := [test for test in tests if test in WITH_HORIZON]:
        if horizon is None:
            raise ValueError(f"the {limited[0]} test needs a horizon")
        if (horizon := check_real("horizon", horizon)) <= 0:
            raise ValueError(f"horizon must be positive; got {horizon!r}")
    elif horizon is not None:
        raise ValueError(f"horizon belongs to the {' or '.join(WITH_HORIZON)} test, which is not among the tests")
    if not isinstance(assumed_copula, str) or assumed_copula.lower() not in FAMILIES:
        raise ValueError(f"assumed_copula must be one of {', '.join(FAMILIES)}; got {assumed_copula!r}")
    if not set(tests) & set(WITH_COPULA):
        return Plan(tuple(tests), assumed_copula.lower(), (), n_permutations, alpha, None)
    if assumed_taus is None:
        raise ValueError(f"tests that assume a copula ({', '.join(WITH_COPULA)}) need assumed_taus")
    taus = tuple(check_real("assumed_taus", tau) for tau in check_list("assumed_taus", assumed_taus, MAX_ASSUMED_TAUS))
    try:
        for tau in taus:
            make_copula(assumed_copula.lower(), tau=tau)
    except ValueError as error:
        raise ValueError(f"assumed_taus: {error}") from error
    if 1 / (1 + n_permutations) > alpha:
        raise ValueError(
            f"n_permutations = {n_permutations} can never give p <= alpha = {alpha:g}; "
            f"use at least {math.ceil(1 / alpha) - 1}"
        )
    return Plan(tuple(tests), assumed_copula.lower(), taus, n_permutations, alpha, horizon)


def undefined_cautions(table: pd.DataFrame, n_simulations: int) -> list[str]:
    """Say where a power table rests on replicates without a p-value."""
    return [
        f"the {test} test was undefined in up to {most:,} of a scenario's {n_simulations:,} replicates"
        + (", where the horizon lay past a group's follow-up" if test in WITH_HORIZON else "")
        + ". These count as not rejected; see the column 'undefined'."
        for test, most in table.groupby("test")["undefined"].max().items()
        if most
    ]
