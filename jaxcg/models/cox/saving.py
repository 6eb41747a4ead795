"""What a fitted Cox model holds, in memory and in its file."""

from collections.abc import Sized
from dataclasses import asdict

import numpy as np

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import DocumentContent, DocumentFormat, check_covariates
from jaxcg.models.common.settings import check_settings
from jaxcg.models.cox.settings import CoxSettings
from jaxcg.models.cox.terms import terms_of

# The file mirrors the fields of CoxModel, CoxSettings and Covariate: a new one needs a default and a version.
FORMAT = DocumentFormat("jaxcg cox model", "Cox model", 1)


class CoxModel(DocumentContent):
    """Pickles name this class."""

    settings: CoxSettings
    named: bool
    """Whether the training columns had names."""
    covariates: tuple[Covariate, ...]
    coef: list[float]
    covariance: list[list[float]]
    dropout_coef: list[float | None]
    """None where it has no finite estimate."""
    center: list[float]
    times: list[float]
    """The distinct training times."""
    log_baseline: list[float]
    """The logarithm of the event's cumulative hazard at `center`, at each of `times` from the first event on."""


def check_model(model: CoxModel, version: int) -> CoxModel:
    """Refuse a file whose parts do not fit together."""
    check_settings(CoxSettings, **asdict(model.settings))
    check_covariates(model.covariates)
    by_term: list[Sized] = [model.coef, model.dropout_coef, model.center, model.covariance, *model.covariance]
    if {len(part) for part in by_term} != {len(terms_of(model.covariates))}:
        raise ValueError("its coefficients do not match its covariates")
    if not 0 < len(model.log_baseline) <= len(model.times) or (np.diff(model.times) <= 0).any():
        raise ValueError("its baseline does not match its times")
    return model
