"""The kind of study that compares trees: grow each on one simulated data set, and score it on another."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import jax
import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from jaxcg.core._copulas import make_copula
from jaxcg.core._tree_design import sample_tree_design
from jaxcg.inference._brier import censoring_curve
from jaxcg.inference._concordance import harrell_c
from jaxcg.plots._cross_validation import measures_figure
from jaxcg.studies._keys import Scenario, digest, replicate_keys, scenario_seed
from jaxcg.studies._study import MAX_SCENARIOS, Axis, Chunk, Study, Table
from jaxcg.trees._covariates import Covariate
from jaxcg.trees._estimator import SurvivalTree
from jaxcg.trees._evaluation import tree_brier
from jaxcg.trees._grow import Sample, grow
from jaxcg.trees._precision import split_precision
from jaxcg.trees._settings import Settings, check_settings

if TYPE_CHECKING:
    from jaxtyping import PRNGKeyArray
    from matplotlib.figure import Figure

MAX_CELLS = 10_000_000  # subjects times covariates
MEASURES = {
    "leaves": "Leaves",
    "precision": "Selection precision",
    "concordance_leaf": "C of the leaf number",
    "concordance": "C of the predicted risk",
    "brier_km": "Brier score, Kaplan-Meier weights",
    "brier_cge": "Brier score, CGE weights",
}

_DEFAULTS = SurvivalTree().get_params()
_sample = jax.jit(sample_tree_design, static_argnames=("n", "n_covariates", "block_size"))


class TreeGrid(Table):
    """Every combination of its axes is a scenario."""

    n: Axis[Annotated[int, Field(ge=3)]]
    n_covariates: Axis[Annotated[int, Field(ge=2, le=10_000)]] = Field(default=[50])
    block_size: Axis[Annotated[int, Field(ge=1)]] = Field(default=[10])
    correlation: Axis[Annotated[float, Field(ge=0, le=1)]] = Field(default=[0.5])
    effect: Axis[Annotated[float, Field(ge=-5, le=5)]] = Field(default=[0.5])
    copula: Axis[str] = Field(default=["clayton"])
    tau: Axis[float]
    censoring: Axis[Annotated[float, Field(ge=0, lt=1)]]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for family, tau in product(self.copula, self.tau):
            make_copula(family, tau=tau)
        if 2 * max(self.block_size) > min(self.n_covariates):
            raise ValueError(f"n_covariates must hold two blocks of block_size = {max(self.block_size)}")
        if max(self.n) * max(self.n_covariates) > MAX_CELLS:
            raise ValueError(f"n times n_covariates must be at most {MAX_CELLS:,}")
        return self


class TreeStudy(Study):
    """A config with ``kind = "tree"``. A tree's setting that it leaves out has the default of `SurvivalTree`."""

    assumed_copula: str = _DEFAULTS["copula"]
    assumed_taus: Axis[float]
    tie_breaks: Axis[Literal["strongest", "first"]] = Field(default=[_DEFAULTS["tie_break"]])
    logrank: bool = True
    p_threshold: float = _DEFAULTS["p_threshold"]
    n_permutations: int = _DEFAULTS["n_permutations"]
    min_samples_leaf: int = _DEFAULTS["min_samples_leaf"]
    max_depth: int | None = _DEFAULTS["max_depth"]
    max_censored_share: float = _DEFAULTS["max_censored_share"]
    max_cutoffs: int | Literal["all"] = _DEFAULTS["max_cutoffs"]  # TOML cannot say None
    adjust: Literal["max_t"] | None = _DEFAULTS["adjust"]
    grid: Axis[TreeGrid]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        count = sum(math.prod(map(len, dict(grid).values())) for grid in self.grid)
        if count > MAX_SCENARIOS:
            raise ValueError(f"grid has {count:,} scenarios; the most is {MAX_SCENARIOS:,}")
        try:
            for tau in self.assumed_taus:
                make_copula(self.assumed_copula, tau=tau)
        except ValueError as error:
            raise ValueError(f"assumed_copula and assumed_taus: {error}") from None
        self.trees()
        return self

    def trees(self) -> list[Settings]:
        """The trees that are grown on each data set."""
        shared = dict(self) | {"copula": self.assumed_copula}
        shared["max_cutoffs"] = None if self.max_cutoffs == "all" else self.max_cutoffs
        kinds = [("cge", tie_break, tau) for tie_break, tau in product(self.tie_breaks, self.assumed_taus)]
        kinds += [("logrank", "strongest", 0.0)] * self.logrank
        return [check_settings(**shared, criterion=name, tie_break=rule, tau=tau) for name, rule, tau in kinds]

    def scenarios(self) -> list[Scenario]:
        names = TreeGrid.model_fields
        cells = (dict(zip(names, cell, strict=True)) for grid in self.grid for cell in product(*dict(grid).values()))
        return list({digest(cell): cell for cell in cells}.values())

    def chunk_size(self, scenario: Scenario) -> int:
        return max(1, 4000 // (scenario["n"] * (len(self.tie_breaks) * len(self.assumed_taus) + self.logrank)))

    def draw(self, scenario: Scenario, index: int) -> tuple[Sample, Sample, PRNGKeyArray]:
        """One replicate's training data, its test data, and the key of its trees."""
        data_key, tree_key = replicate_keys(scenario_seed(self.seed, scenario), index)
        design = dict(scenario)
        copula = make_copula(design.pop("copula"), tau=design.pop("tau"))
        covariates = [Covariate(f"x{j}", "numeric") for j in range(scenario["n_covariates"])]
        drawn = (jax.device_get(_sample(jax.random.fold_in(data_key, part), copula, **design)) for part in (0, 1))
        train, test = (Sample(covariates, data.covariates.T, data.time, data.event) for data in drawn)
        if not (np.isfinite(train.time).all() and np.isfinite(test.time).all()):
            raise ValueError(f"effect = {scenario['effect']:g} is too large for this block_size: times overflow")
        return train, test, tree_key

    def run_chunk(self, scenario: Scenario, start: int, stop: int, batch_size: int | None) -> Chunk:
        scores, censored = zip(*(self._replicate(scenario, index) for index in range(start, stop)), strict=True)
        return {"scores": np.array(scores), "censored": np.array(censored)}

    def _replicate(self, scenario: Scenario, index: int) -> tuple[list[list[float]], float]:
        train, test, key = self.draw(scenario, index)
        truth = make_copula(scenario["copula"], tau=scenario["tau"])
        censoring = [censoring_curve(test.time, test.event, copula) for copula in (None, truth)]
        scores = []
        for settings in self.trees():
            tree = grow(key, train, settings, workers=1)
            positions = tree.route(test.values)
            scores.append(
                [
                    len(tree.leaves),
                    split_precision(tree, range(2 * scenario["block_size"])),
                    *(harrell_c(test.time, test.event, risk) for risk in (positions, tree.risks[positions])),
                    *(tree_brier(tree, test, curve) for curve in censoring),
                ]
            )
        return scores, 1 - float(train.event.mean())

    def summarise(self, scenario: Scenario, chunks: Iterable[Chunk]) -> list[dict[str, Any]]:
        # Sums, so that memory does not grow with the replicates. An undefined score (NaN) is left out of its mean.
        trees = self.trees()
        sums, censored = np.zeros((3, len(trees), len(MEASURES))), 0.0
        for chunk in chunks:
            scores = chunk["scores"]
            sums += np.nansum([~np.isnan(scores), scores, scores**2], axis=1)
            censored += float(chunk["censored"].sum())
        count, total, squares = sums
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = total / count
            se = np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
        rows = [_label(settings) for settings in trees]
        for row, means, errors in zip(rows, mean, se, strict=True):
            for name, value, error in zip(MEASURES, means, errors, strict=True):
                row |= {name: value, f"{name}_se": error}
            row["censored"] = censored / self.n_simulations
        return rows

    def figures(self, results: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
        names = list(TreeGrid.model_fields)
        shown = [name for name in names if results[name].nunique() > 1] or ["n"]
        for cell, rows in results.groupby(shown, sort=False):
            parts = list(zip(shown, cell, strict=True))
            title = ", ".join(f"{name} = {value}" for name, value in parts)
            figure = measures_figure(rows.drop(columns="tau").rename(columns={"assumed_tau": "tau"}), MEASURES, title)
            yield "trees_" + "_".join(f"{name}{value}" for name, value in parts), figure


def _label(settings: Settings) -> dict[str, Any]:
    is_cge = settings.criterion == "cge"
    return {
        "criterion": settings.criterion,
        "tie_break": settings.tie_break if is_cge else None,
        "assumed_tau": settings.tau if is_cge else math.nan,
    }
