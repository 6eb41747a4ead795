"""What the tree and the forest share as scikit-learn estimators."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from jaxcg.metrics.concordance import concordance_index
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.inputs import split_outcome
from jaxcg.runtime.checks.frames import warn_if_reordered


class SurvivalEstimator(BaseEstimator):
    predict: Callable[..., np.ndarray]

    def score(self, X: Any, y: Any) -> float:
        """Harrell's C of `predict`."""
        risk = self.predict(X)
        cohort = split_outcome(y, len(risk))
        warn_if_reordered(2, X=X, y=y)
        return concordance_index(cohort.time, cohort.event, risk)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _record_features(self, covariates: Sequence[Covariate], named: bool) -> None:
        self.n_features_in_ = len(covariates)
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array([covariate.name for covariate in covariates], dtype=object)
