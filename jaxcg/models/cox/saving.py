"""What a fitted Cox model holds, in memory and in its file.

Format 2 added the strata, the terms without an estimate, the tests of proportional hazards and the description of the
training data. Format 3 added the method for ties, each stratum's last time, the groups of drop-out and the reason for
giving no number. Those fields have defaults, which serve both for an older file and for a pickle of its time.
"""

import math
from collections.abc import Sequence, Sized
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import DocumentContent, DocumentFormat, check_covariates
from jaxcg.models.common.settings import check_settings
from jaxcg.models.cox.mending import CheckedFit
from jaxcg.models.cox.proportional_hazards import HazardsTest
from jaxcg.models.cox.regression import Regression
from jaxcg.models.cox.results import possible_codes, subject_counts
from jaxcg.models.cox.settings import CoxSettings
from jaxcg.models.cox.terms import Term, strata_positions, terms_of

# The file mirrors the fields of the classes below, CoxSettings, Covariate and HazardsTest. A new field needs a default
# and a new version.
FORMAT = DocumentFormat("jaxcg cox model", "Cox model", 3)


class Stratum(DocumentContent):
    """One stratum's baseline. Pickles name this class."""

    values: list[float]
    """The stratum's value in each column of `settings.strata`. A label is given by its position among the levels."""
    times: list[float]
    """The times at which the baseline jumps. A stratum without an event has none."""
    log_baseline: list[float]
    """The logarithm of the event's cumulative hazard at `center`, at each of `times`."""


class MissingTerm(DocumentContent):
    """A coefficient that has no finite estimate. Pickles name this class."""

    position: int
    """The term's position in `coef`, which there holds a value so extreme that the other terms are at their limit."""
    usual_value: float
    """The term's value in most of the events. A prediction for any other value rests on the missing coefficient."""


class TrainingData(DocumentContent):
    """What a printed model says about the subjects that it was fitted on. Pickles name this class."""

    n: int
    events: int
    dropouts: int | None
    """This and `administrative` are None unless the drop-outs were flagged."""
    administrative: int | None
    codes: dict[str, list[float]]
    """The columns whose numbers may stand for categories, with those numbers."""


class CoxModel(DocumentContent):
    """A fitted model. Pickles name this class."""

    settings: CoxSettings
    named: bool
    """Whether the training columns had names."""
    covariates: tuple[Covariate, ...]
    """All columns of X, those of the strata too."""
    coef: list[float]
    covariance: list[list[float]]
    """It is 0 in the rows and columns of `without_estimate`."""
    dropout_coef: list[float | None]
    """The drop-out's coefficients, with None for one that has no finite estimate."""
    center: list[float]
    times: list[float]
    """The times of the events, and the last of the follow-up. Formats 1 and 2 also have those of all censorings."""
    log_baseline: list[float]
    """The logarithm of the event's cumulative hazard at `center`, at each of `times` from the first event on.

    It is empty if the model has strata.
    """
    strata: tuple[Stratum, ...] = ()
    without_estimate: tuple[MissingTerm, ...] = ()
    proportional_hazards: tuple[HazardsTest, ...] | None = None
    training_data: TrainingData | None = None
    last_times: tuple[float, ...] = ()
    """When the follow-up of each of `strata` ends. It is 0 for one without an event, which has no predictions."""
    dropout_groups: dict[str, int] | None = None
    """The columns by which drop-out got several baselines, each with its number of levels or ranges."""
    withheld: str | None = None
    """Why the model gives no number. Its coefficients are then all `without_estimate`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, and give the fields that an older one lacks their defaults."""
        defaults = {name: field.default for name, field in type(self).model_fields.items() if not field.is_required()}
        super().__setstate__(state | {"__dict__": state["__dict__"] | (defaults | state["__dict__"])})

    @property
    def strata_positions(self) -> list[int]:
        """The positions among `covariates` of the columns that form the strata."""
        return strata_positions(self.covariates, self.settings.strata)

    @property
    def term_positions(self) -> list[int]:
        """The positions among `covariates` of the columns that have coefficients."""
        return sorted(set(range(len(self.covariates))) - set(self.strata_positions))

    @property
    def terms(self) -> list[Term]:
        """The term that each coefficient belongs to."""
        return terms_of([self.covariates[j] for j in self.term_positions])

    @property
    def baselines(self) -> Sequence[Stratum]:
        """The strata, or for a model without any, one that holds everybody."""
        if self.strata:
            return self.strata
        times = self.times[-len(self.log_baseline) :]
        return [Stratum.model_construct(values=[], times=times, log_baseline=self.log_baseline)]

    @property
    def ends(self) -> Sequence[float]:
        """When the follow-up of each of `baselines` ends. An older model knows only the end for all strata together."""
        return self.last_times or [self.times[-1]] * len(self.baselines)

    def without_censorings(self) -> "CoxModel":
        """The model with only the times at which a curve moves or ends. Its predictions are the same."""
        jumps = [np.compress(np.diff(one.log_baseline, prepend=-np.inf) > 0, one.times) for one in self.baselines]
        ends = [end for end, own in zip(self.ends, jumps, strict=True) if len(own)]
        times = np.unique(np.concatenate([*jumps, ends]))
        log_baseline = []
        if not self.strata:
            log_baseline = np.compress(np.isin(self.baselines[0].times, times), self.log_baseline).tolist()
        return self.model_copy(update={"times": times.tolist(), "log_baseline": log_baseline})


def fitted_model(settings: CoxSettings, named: bool, regression: Regression, checked: CheckedFit) -> CoxModel:
    """What is kept of a fit: all that it takes to predict and to print, but no subject's covariates."""
    fit = checked.fit
    coef, _, dropout_coef = checked.estimates
    estimated = ~np.isnan(coef)
    covariance = np.where(estimated & estimated[:, None], fit.maximum.covariance, 0)
    if not (np.isfinite(covariance).all() and np.diag(covariance)[estimated].all()):
        raise ValueError("a column's spread is beyond 1e-150 to 1e150, where variances overflow; rescale it")

    cohort = regression.risk_sets.cohort
    times, first_rows = np.unique(cohort.time, return_index=True)
    log_baseline = np.asarray(fit.maximum.log_baselines[0])
    strata: list[Stratum] = []
    last_times = []
    if regression.strata_columns:
        strata = _strata(regression, log_baseline)
        ends = np.maximum.reduceat(cohort.time, regression.risk_sets.stratum_starts)
        last_times = np.where([len(stratum.times) for stratum in strata], ends, 0).tolist()
        log_baseline = np.empty(0)
    else:
        log_baseline = log_baseline[first_rows]
    codes = possible_codes([term.feature for term in regression.terms], regression.design.matrix)
    return CoxModel(
        settings=settings,
        named=named,
        covariates=regression.columns,
        coef=fit.maximum.coef[0].tolist(),
        covariance=covariance.tolist(),
        dropout_coef=[None if math.isnan(value) else value for value in dropout_coef.tolist()],
        center=fit.maximum.center.tolist(),
        times=times.tolist(),
        log_baseline=log_baseline[log_baseline > -np.inf].tolist(),
        strata=tuple(strata),
        without_estimate=tuple(
            MissingTerm(position=j, usual_value=regression.design.usual_value(j))
            for j in np.flatnonzero(~estimated).tolist()
        ),
        proportional_hazards=tuple(checked.tests),
        training_data=TrainingData(**subject_counts(cohort), codes=codes),
        last_times=tuple(last_times),
        dropout_groups=checked.dropout_groups,
        withheld=checked.withheld,
    ).without_censorings()


def _strata(regression: Regression, log_baseline: np.ndarray) -> list[Stratum]:
    """Each stratum with its baseline at its own event times. `log_baseline` has a value for each sorted subject."""
    risk_sets = regression.risk_sets
    jump_rows = np.unique(risk_sets.first_tied[risk_sets.cohort.event])
    by_stratum = np.split(jump_rows, np.searchsorted(jump_rows, risk_sets.stratum_starts[1:]))
    return [
        Stratum(values=values, times=risk_sets.cohort.time[rows].tolist(), log_baseline=log_baseline[rows].tolist())
        for values, rows in zip(regression.strata_values.tolist(), by_stratum, strict=True)
    ]


def check_model(model: CoxModel, version: int) -> CoxModel:
    """Refuse a file whose parts do not fit together, and complete an older one."""
    if version < 3:
        model.settings = replace(model.settings, ties="breslow")
    check_settings(CoxSettings, **asdict(model.settings))
    check_covariates(model.covariates)
    n_terms = len(model.terms)
    by_term: list[Sized] = [model.coef, model.dropout_coef, model.center, model.covariance, *model.covariance]
    if {len(part) for part in by_term} != {n_terms} or not n_terms:
        raise ValueError("its coefficients do not match its covariates")
    if not all(0 <= term.position < n_terms for term in model.without_estimate):
        raise ValueError("its missing coefficients are not among its coefficients")

    distinct = {tuple(stratum.values) for stratum in model.strata}
    widths = {len(values) for values in distinct} or {0}
    if (
        widths != {len(model.strata_positions)}
        or len(distinct) < len(model.strata)
        or len(model.last_times) not in (0, len(model.strata))
    ):
        raise ValueError("its strata do not match its settings")
    for values in distinct:
        for j, value in zip(model.strata_positions, values, strict=True):
            levels = model.covariates[j].levels
            if levels and value not in range(len(levels)):
                raise ValueError("its strata do not match its covariates")

    for baseline in model.baselines:
        if len(baseline.times) != len(baseline.log_baseline) or (np.diff(baseline.times) <= 0).any():
            raise ValueError("its baseline does not match its times")
    if not model.times or (np.diff(model.times) <= 0).any():
        raise ValueError("its baseline does not match its times")
    return model
