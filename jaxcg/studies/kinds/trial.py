"""The kind of study that estimates the level and power of two-sample tests over a grid of trials."""

import json
import math
from collections.abc import Iterator
from functools import partial
from itertools import starmap
from typing import Annotated, Any, ClassVar

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxcg.core.copulas.base import Copulas
from jaxcg.plots.power_grid import study_figures
from jaxcg.studies.designs.checks import check_pair, is_list
from jaxcg.studies.designs.trial import BY_ARM, TABLES, Trial
from jaxcg.studies.engine.keys import Scenario
from jaxcg.studies.kinds.study import Axis, cached_copula
from jaxcg.studies.kinds.two_sample import ArmsGrid, FamilyName, TwoSampleStudy
from jaxcg.studies.power.boundaries import USUAL_SPENDING


def _as_axis(value: Any) -> Any:
    """Read a list of pairs of numbers as one table, and not as an axis."""
    is_one_table = is_list(value) and all(is_list(row) and not any(map(is_list, row)) for row in value)
    return [value] if is_one_table else value


def _setting_text(name: str, value: str | float) -> str:
    return f"{name} {value}" if isinstance(value, str) else f"{name} {value:g}"


def _by_arm(name: str) -> AfterValidator:
    return AfterValidator(partial(check_pair, name))


# `Trial` itself checks the tables, and the lists of events.
TableAxis = Annotated[Axis[Any], BeforeValidator(_as_axis)]
TwoTaus = Annotated[list[float], Field(min_length=2, max_length=2)]
TwoFamilies = Annotated[list[FamilyName], Field(min_length=2, max_length=2)]
# TOML has no None, so infinity says that a look has no bound.
Futility = Annotated[Any, AfterValidator(lambda bound: None if bound == math.inf else bound)]


class TrialGrid(ArmsGrid):
    """A grid of trials, whose axes are the parameters of `Trial`. A list on an axis is a pair, or a trial's looks."""

    DESIGN: ClassVar = Trial

    copula: Axis[FamilyName | TwoFamilies] = Field(default=["clayton"])  # type: ignore[assignment]
    tau: Axis[float | TwoTaus]  # type: ignore[assignment]
    median: Axis[float] | None = None
    shape: Axis[float] = Field(default=[Trial.shape])
    delay: Axis[float] = Field(default=[Trial.delay])
    accrual: Axis[float] = Field(default=[Trial.accrual])
    follow_up: Axis[Annotated[Any, _by_arm("follow_up")]] | None = None
    dropout_rate: Axis[Annotated[Any, _by_arm("dropout_rate")]] = Field(default=[(0.0, 0.0)])
    events: Axis[Any] | None = None
    hazard: TableAxis | None = None
    cured: Axis[float] = Field(default=[Trial.cured])
    strata: TableAxis | None = None
    accrual_rate: TableAxis | None = None
    dropout_share: Axis[Annotated[Any, _by_arm("dropout_share")]] | None = None

    def copula_of(self, family: Any, tau: Any) -> Copulas:
        families, taus = (value if is_list(value) else [value, value] for value in (family, tau))
        first, second = map(cached_copula, families, taus)
        return first, second


class TrialStudy(TwoSampleStudy):
    """A config with ``kind = "trial"``."""

    SETTINGS: ClassVar = (*TwoSampleStudy.SETTINGS, "spending", "futility")

    spending: Any = USUAL_SPENDING
    futility: list[Futility] | None = None
    grid: Axis[TrialGrid]  # type: ignore[assignment]

    @model_validator(mode="before")
    @classmethod
    def _alpha_from_spending(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Cumulative alphas end at the level, which then need not be given again."""
        spending: Any = values.get("spending")
        return {"alpha": spending[-1]} | values if is_list(spending) and len(spending) else values

    def design(self, scenario: Scenario) -> Trial:
        given = {name: scenario[name] for name in ("n1", "n2", "median", "shape", "delay", "accrual")}
        for name in BY_ARM:
            if scenario[f"{name}1"] is not None:
                given[name] = scenario[f"{name}1"], scenario[f"{name}2"]
        given |= {name: json.loads(scenario[name]) for name in TABLES if scenario[name]}
        if scenario["target_events"]:
            given["events"] = [*json.loads(scenario["interim_events"] or "[]"), scenario["target_events"]]
        copula: Any = cached_copula(scenario["copula"], scenario["tau"])
        if scenario["copula2"]:
            copula = copula, cached_copula(scenario["copula2"], scenario["tau2"])
        return Trial(copula=copula, cured=scenario["cured"] or 0.0, **given)

    def figures(self, results: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        given = results.loc[:, "tau":"effect"].drop(columns=["tau", "effect"])
        varied = given.loc[:, given.nunique(dropna=False) > 1]
        settings = [", ".join(starmap(_setting_text, row.dropna().items())) for _, row in varied.iterrows()]
        table = results.assign(covariate="trial", setting=settings)
        return study_figures(table, results["effect"] == 0, self.alpha, self.n_simulations)
