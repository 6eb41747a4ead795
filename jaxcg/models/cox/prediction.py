"""A fitted Cox model's predictions for new subjects."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxcg.models.cox.saving import CoxModel, Stratum
from jaxcg.models.cox.terms import model_matrix, named, number_strata, stratum_name
from jaxcg.runtime.checks.times import times_passed
from jaxcg.runtime.wording import count_of, warn

_MOST_NAMED = 5  # The names of strata are long, so a message gives only the first few.


class Prediction:
    """New subjects under a model, from their encoded values in all of its columns.

    Attributes
    ----------
    risk
        Each subject's log hazard ratio to one of its stratum whose numbers are 0 and categories the references.
    stratum
        Each subject's position among the model's baselines.
    """

    def __init__(self, model: CoxModel, values: Float[np.ndarray, "columns n"]) -> None:
        self._model = model
        self.stratum = _find_strata(model, values[model.strata_positions])
        positions = model.term_positions
        matrix = model_matrix([model.covariates[j] for j in positions], values[positions])
        _warn_of_missing_terms(model, matrix)
        self.risk = matrix @ model.coef
        self._centered_risk = (matrix - model.center) @ model.coef

    def cumulative_hazard(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "n times"]:
        """Each subject's cumulative hazard of the event at each of `times`."""
        log_hazard = np.empty((len(self.risk), len(times)))
        for baseline, rows in self._by_stratum():
            steps = times_passed(np.array(baseline.times), times)
            log_hazard[rows] = self._centered_risk[rows, None] + np.append(-np.inf, baseline.log_baseline)[steps]
        with np.errstate(over="ignore"):
            return np.exp(log_hazard, out=log_hazard)

    def survival(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "n times"]:
        """Each subject's probability of surviving past each of `times`."""
        return np.exp(-self.cumulative_hazard(times))

    def median(self) -> Float[np.ndarray, " n"]:
        """The first time at which each subject's survival is at most a half, or NaN if it never is."""
        median = np.empty(len(self.risk))
        for baseline, rows in self._by_stratum():
            halved = np.searchsorted(baseline.log_baseline, math.log(math.log(2)) - self._centered_risk[rows])
            median[rows] = np.append(baseline.times, np.nan)[halved]
        return median

    def _by_stratum(self) -> Iterator[tuple[Stratum, np.ndarray]]:
        """Yield each baseline that some subject has, with the rows of those subjects."""
        baselines = self._model.baselines
        order = np.argsort(self.stratum, kind="stable")
        present, starts = np.unique(self.stratum[order], return_index=True)
        for stratum, rows in zip(present, np.split(order, starts[1:]), strict=True):
            yield baselines[stratum], rows


def _find_strata(model: CoxModel, values: Float[np.ndarray, "columns n"]) -> Int[np.ndarray, " n"]:
    """Each subject's position among the model's baselines, or an error that names the strata that it lacks."""
    known = {tuple(stratum.values): position for position, stratum in enumerate(model.baselines)}
    stratum = number_strata(values)
    first_rows = np.unique(stratum, return_index=True)[1]
    found = [tuple(row) for row in values[:, first_rows].T.tolist()]
    unknown = [row for row in found if row not in known]
    if unknown:
        columns = [model.covariates[j] for j in model.strata_positions]
        names = "; ".join(stratum_name(columns, row) for row in unknown[:_MOST_NAMED])
        if len(unknown) > _MOST_NAMED:
            names += f"; and {len(unknown) - _MOST_NAMED:,} more"
        raise ValueError(f"the Cox model was not fitted on the stratum {names}, so it has no baseline to predict from")
    return np.array([known[row] for row in found])[stratum]


def _warn_of_missing_terms(model: CoxModel, matrix: Float[np.ndarray, "n terms"]) -> None:
    """Warn if any prediction rests on a coefficient that has no estimate."""
    unusual = np.zeros(matrix.shape, bool)
    for term in model.without_estimate:
        unusual[:, term.position] = matrix[:, term.position] != term.usual_value
    if unusual.any():
        terms = named(model.terms, np.any(unusual, axis=0).tolist())
        rows = count_of(int(unusual.any(axis=1).sum()), "row")
        warn(
            f"the model has no estimate for {terms}, so do not trust its predictions for {rows}. "
            "They are the fit's limit, in which a category without events has no hazard"
        )
