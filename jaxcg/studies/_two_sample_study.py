"""The kind of study that estimates the level and power of two-sample tests over a grid of designs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from jaxcg.core.copulas import make_copula
from jaxcg.core.designs import COVARIATES
from jaxcg.plots.power_grid import study_figures
from jaxcg.registry import FAMILIES, TESTS
from jaxcg.runtime.checks import check_real
from jaxcg.studies._design import MAX_GROUP_SIZE, Design, check_censoring, check_effect
from jaxcg.studies._keys import Scenario, digest
from jaxcg.studies._plan import DEFAULT_TESTS, Plan, make_plan, undefined_cautions
from jaxcg.studies._rejections import Task, chunk_size, power_rows, run_replicates
from jaxcg.studies._replicate import design_scenario, make_sources
from jaxcg.studies._study import MAX_SCENARIOS, Axis, Chunk, Section, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# As an assumed copula or tau: whichever the scenario's data are drawn from.
TRUE = "true"

# Frank's theta takes a root search, and a grid asks for the same few thousands of times.
_copula = lru_cache(maxsize=4096)(make_copula)


def _among(names: Iterable[str]) -> AfterValidator:
    def check(value: str) -> str:
        if value.lower() not in names:
            raise ValueError(f"must be one of {', '.join(names)}; got {value!r}")
        return value.lower()

    return AfterValidator(check)


def _assumed_tau(value: Any) -> float | str:
    return value if value == TRUE else check_real(f'an assumed tau other than "{TRUE}"', value)


GroupSize = Annotated[int, Field(ge=1, le=MAX_GROUP_SIZE)]


class Grid(Section):
    """Every combination of its axes is a scenario."""

    covariate: Axis[Annotated[str, _among(COVARIATES)]] = Field(default=["binary"])
    n1: Axis[GroupSize]
    n2: Axis[GroupSize] | None = None
    copula: Axis[Annotated[str, _among(FAMILIES)]] = Field(default=["clayton"])
    tau: Axis[float]
    censoring: Axis[Annotated[Any, AfterValidator(check_censoring)]]
    effects: Axis[float]

    def axes(self) -> list[list[Any]]:
        return [self.covariate, self.n1, self.n2 or [None], self.copula, self.tau, self.censoring, self.effects]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for family, tau in product(self.copula, self.tau):
            _copula(family, tau)
        for covariate, effect in product(self.covariate, self.effects):
            check_effect("effects", effect, covariate)
        return self


class TwoSampleStudy(Study):
    """A config with ``kind = "two_sample"``."""

    tests: Axis[Annotated[str, _among(TESTS)]] = Field(default=list(DEFAULT_TESTS))
    assumed_copula: Annotated[str, _among([*FAMILIES, TRUE])] = "clayton"
    assumed_taus: Axis[Annotated[Any, AfterValidator(_assumed_tau)]] | None = None
    n_permutations: int = 1000
    alpha: float = 0.05
    horizon: float | None = None
    save_pvalues: bool = False
    grid: Axis[Grid]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        count = sum(math.prod(map(len, grid.axes())) for grid in self.grid)
        if count > MAX_SCENARIOS:
            raise ValueError(f"grid has {count:,} scenarios; the most is {MAX_SCENARIOS:,}")
        for grid in self.grid:
            for family, tau in product(grid.copula, grid.tau):
                self._plan({"copula": family, "tau": tau})
        return self

    def _plan(self, scenario: Scenario) -> Plan:
        family = scenario["copula"] if self.assumed_copula == TRUE else self.assumed_copula
        taus = self.assumed_taus and list({scenario["tau"] if tau == TRUE else tau: 0 for tau in self.assumed_taus})
        plan = make_plan(self.tests, family, taus, self.n_permutations, self.alpha, self.horizon)
        return plan._replace(save_pvalues=self.save_pvalues)

    def scenarios(self) -> list[Scenario]:
        cells = (
            design_scenario(Design(n1, n2 or n1, _copula(family, tau), censoring, covariate), effect)
            for grid in self.grid
            for covariate, n1, n2, family, tau, censoring, effect in product(*grid.axes())
        )
        # Grids may overlap.
        return list({digest(cell): cell for cell in cells}.values())

    def chunk_size(self, scenario: Scenario) -> int:
        return chunk_size(scenario["n1"] + scenario["n2"], self._plan(scenario))

    def run_chunk(self, scenario: Scenario, start: int, stop: int, batch_size: int | None) -> Chunk:
        copula = _copula(scenario["copula"], scenario["tau"])
        censoring = scenario["censoring1"], scenario["censoring2"]
        design = Design(scenario["n1"], scenario["n2"], copula, censoring, scenario["covariate"])
        (source,) = make_sources(design, [scenario["effect"]], self.seed)
        return run_replicates(Task(source, self._plan(scenario), start, stop, batch_size))

    def summarise(self, scenario: Scenario, chunks: Iterable[Chunk]) -> list[dict[str, Any]]:
        return power_rows(self._plan(scenario), chunks)

    def replicate_table(self, scenario: Scenario, start: int, chunk: Chunk) -> pd.DataFrame | None:
        if not self.save_pvalues:
            return None
        count, width = chunk["pvalues"].shape
        tests, taus = zip(*self._plan(scenario).columns(), strict=True)
        return pd.DataFrame(
            {
                "replicate": np.repeat(start + np.arange(count), width),
                "test": np.tile(tests, count),
                "assumed_tau": np.tile(taus, count),
                "pvalue": chunk["pvalues"].ravel(),
            }
        )

    def figures(self, results: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
        null = results["effect"] == results["covariate"].map(lambda name: COVARIATES[name].null)
        return study_figures(results, null, self.alpha, self.n_simulations)

    def cautions(self, results: pd.DataFrame) -> list[str]:
        return undefined_cautions(results, self.n_simulations)
