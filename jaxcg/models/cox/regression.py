"""One checked data set, fitted under any copula by one compiled kernel."""

import warnings
from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.clayton import Clayton
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.numerics.schedule import padded_length
from jaxcg.core.regression.fit import CoxMaximum, CoxSubjects, maximise
from jaxcg.inference.results import describe_copula
from jaxcg.models.common.inputs import Dataset, FeatureTable
from jaxcg.models.cox.terms import (
    Term,
    estimable_matrix,
    named,
    refuse_missing,
    separating,
    terms_of,
    without_unused_levels,
)
from jaxcg.runtime.checks.cohort import Cohort, pad
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.wording import count_of, listing

_WIDTH_STEP = 4  # columns are padded too, so that one more covariate seldom compiles anew

_maximise = tuned_jit(maximise)


def for_kernel(copula: Copula) -> Copula:
    """At tau = 0 every family is independence to the last digit, which so needs no kernel of its own."""
    return Clayton(tau=0) if isinstance(copula, Independence) else copula


def padded_subjects(cohort: Cohort, x: np.ndarray, rows: int) -> CoxSubjects:
    """For a sorted cohort, and its (subjects, columns) matrix."""
    exits = pad(np.column_stack([cohort.event, cohort.dependent]), rows).T
    first_tied = pad(np.searchsorted(cohort.time, cohort.time).astype(np.int32), rows)
    return CoxSubjects._make((pad(x, rows), exits, first_tied, np.int32(len(x))))


def wald_table(terms: Sequence[Term], coef: np.ndarray, standard_error: np.ndarray, level: float) -> pd.DataFrame:
    """A row a term, with limits for its hazard ratio."""
    reach = ndtri(0.5 + level / 2) * standard_error
    with np.errstate(over="ignore"):  # as for a covariate whose unit is a million times its spread
        ratio, lower, upper = np.exp([coef, coef - reach, coef + reach])
    return pd.DataFrame(terms, columns=Term._fields).assign(
        coef=coef,
        standard_error=standard_error,
        hazard_ratio=ratio,
        lower=lower,
        upper=upper,
        pvalue=2 * ndtr(-np.abs(coef / standard_error)),
    )


class Regression:
    """Complete subjects whose columns can all have a coefficient. `X` names their rows in messages."""

    def __init__(self, data: Dataset, X: FeatureTable, dropout_features: Sequence[str | int] | None = None) -> None:
        names = [covariate.name for covariate in data.covariates]
        refuse_missing(data.values, names, X)
        data = without_unused_levels(data.take(data.cohort.order()))
        self.covariates = tuple(data.covariates)
        self.cohort = data.cohort
        self.terms = terms_of(data.covariates)
        chosen = set(names if dropout_features is None else _find(dropout_features, names))
        self.in_dropout_model = np.array([term.feature in chosen for term in self.terms], bool)
        self._matrix = estimable_matrix(data)
        if (infinite := separating(self._matrix, self.cohort)).any():
            raise ValueError(self._separation(infinite))

        width = len(self.terms) + -len(self.terms) % _WIDTH_STEP
        rows = padded_length(len(self._matrix), "stream")
        self._subjects = padded_subjects(self.cohort, pad(self._matrix.T, width).T, rows)
        used = [np.ones(len(self.terms), bool), self.in_dropout_model & self.cohort.dependent.any()]
        self._used = pad(np.column_stack(used), width).T

    def fit(self, copula: Copula) -> CoxMaximum:
        """In NumPy and without the padding. Call it `in_float64`."""
        found = jax.device_get(_maximise(self._subjects, self._used, for_kernel(copula)))
        if not found.settled and copula.tau == 0:
            # The two models are then unrelated, so the drop-out's need not hold up the event's.
            found = jax.device_get(_maximise(self._subjects, self._used & [[True], [False]], for_kernel(copula)))
        terms = slice(len(self.terms))
        return found._replace(
            coef=found.coef[:, terms],
            covariance=found.covariance[terms, terms],
            standard_error=found.standard_error[terms],
            center=found.center[terms],
            log_baseline=found.log_baseline[: len(self._matrix)],
            determined=found.determined[:, terms],
        )

    def dropout_coef(self, found: CoxMaximum) -> np.ndarray:
        """0 for a term that the drop-out's model leaves out, and NaN for one that has no finite estimate."""
        return np.where(self.in_dropout_model, np.where(found.determined[1], found.coef[1], np.nan), 0)

    def failure(self, found: CoxMaximum, copula: Copula) -> str | None:
        """Why the event's coefficients are not estimated, if they are not."""
        if not found.settled:
            return (
                f"the fit did not converge in {found.iterations} steps ({describe_copula(copula)}). "
                "Try fewer columns, fewer dropout_features, or a tau nearer 0"
            )
        return None if found.determined[0].all() else self._separation(~np.asarray(found.determined[0]))

    def _separation(self, infinite: np.ndarray) -> str:
        cause = "the subjects with the event are always at one end of those at risk"
        for feature in dict.fromkeys(term.feature for term, flag in zip(self.terms, infinite, strict=True) if flag):
            if value := self._value_without_events(feature):
                cause = f"no subject whose {feature!r} is {value} has the event"
                break
        return (
            f"the events are separated by {named(self.terms, infinite)}: {cause}, so a coefficient runs to infinity. "
            "Leave out such a column, or merge its rare categories"
        )

    def warn_of_dropouts(self, fits: Sequence[CoxMaximum], copulas: Sequence[Copula]) -> None:
        """Once for all of the fits. It is of no concern to whoever has neither flagged drop-outs nor assumed a tau."""
        count = int(self.cohort.dependent.sum())
        infinite = np.isnan(sum(map(self.dropout_coef, fits), np.zeros(len(self.terms))))
        if count and infinite.any() and (self.cohort.dropout is not None or any(copula.tau for copula in copulas)):
            warnings.warn(
                f"with {count_of(count, 'drop-out')}, the drop-out's model has no finite coefficient for "
                f"{named(self.terms, infinite)}. The event's coefficients and standard errors stand, as their limits. "
                "To fit the drop-out on fewer columns, name those in dropout_features",
                stacklevel=3,
            )

    def _value_without_events(self, feature: str) -> str | None:
        """Of a column of categories, or of two numbers."""
        places = [j for j, term in enumerate(self.terms) if term.feature == feature]
        columns = self._matrix[:, places]
        (levels,) = (covariate.levels for covariate in self.covariates if covariate.name == feature)
        values = np.array(levels)[(columns @ np.arange(1, len(levels))).astype(int)] if levels else columns[:, 0]
        eventless = np.setdiff1d(values, values[self.cohort.event]).tolist()
        return listing(eventless) if eventless and (levels or len(np.unique(values)) == 2) else None


def _find(features: Sequence[str | int], names: Sequence[str]) -> list[str]:
    if unknown := [feature for feature in features if feature not in names and feature not in range(len(names))]:
        raise ValueError(f"dropout_features must be among the covariates, {listing(names)}; got {listing(unknown)}")
    return [feature if isinstance(feature, str) else names[feature] for feature in features]
