"""A forest's predictions as a table, and how well they fit subjects that it was not grown on."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxcg.core.copulas.base import Copula
from jaxcg.inference.curve import SurvivalCurve
from jaxcg.metrics.brier import exact_integrated_brier
from jaxcg.models.common.inputs import Dataset, new_values
from jaxcg.models.common.step_function import StepFunction, step_functions
from jaxcg.models.forest.curves import median_reader, read_curves, risk_reader, survival_reader
from jaxcg.models.forest.ensemble import BLOCK, Ensemble, assumed_copula
from jaxcg.models.forest.saving import ForestModel
from jaxcg.models.tree.report import time_columns
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.values import check_real, check_times


def prediction_table(model: ForestModel, X: pd.DataFrame, times: Sequence[float], tau: float | None) -> pd.DataFrame:
    """Each row's risk, median and survival at `times`, from one pass down the trees."""
    forest = model.ensemble
    settings = model.settings
    copula = assumed_copula(settings.copula, settings.tau if tau is None else check_real("tau", tau))
    grid = check_times(times) if times else np.empty(0)
    readers = risk_reader(forest.cohort), median_reader(forest.cohort), survival_reader(forest.cohort, grid)
    values = new_values(X, forest.covariates, by_name=True)
    found = read_curves(forest, values, copula, lambda own: np.column_stack([r(own) for r in readers]), progress=True)
    table = pd.DataFrame(found, columns=["risk", "median", *time_columns("survival", times)])
    return table.loc[:, ~table.columns.duplicated()]


def forest_brier(forest: Ensemble, copula: Copula, test: Dataset, censoring: SurvivalCurve) -> float:
    """As `tree_brier`, up to the test subjects' last time, on one thread."""
    times = np.unique(forest.cohort.time)
    end = float(test.cohort.time.max())
    read = survival_reader(forest.cohort, times)

    def subjects() -> Iterator[tuple[Cohort, StepFunction]]:
        for start in range(0, len(test.cohort.time), BLOCK):
            survival = read_curves(forest, test.values[:, start : start + BLOCK], copula, read, workers=1)
            for row, curve in enumerate(step_functions(times, survival), start):
                yield test.cohort.take(np.array([row])), curve

    return exact_integrated_brier(subjects(), censoring, np.r_[test.cohort.time, times], end) if end else float("nan")
