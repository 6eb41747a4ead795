"""What every model shares as a scikit-learn estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from jaxcg.metrics.concordance import concordance_index
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import DocumentFormat
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, new_values, split_outcome
from jaxcg.runtime.checks.frames import refuse_if_reordered
from jaxcg.runtime.checks.values import check_times
from jaxcg.runtime.output import FilePath

# Whole curves may hold at most this many values, subjects times training times, which take up 800 MB.
MAX_STEPS = 100_000_000


class SurvivalEstimator(BaseEstimator):
    """The base of the tree, the forest and the Cox model.

    A subclass provides `fit`, which must end by calling `_record_features`. It also provides `predict`,
    `predict_survival_function`, `save`, and the methods that raise NotImplementedError here.
    """

    _format: ClassVar[DocumentFormat]
    _has_splits: ClassVar[bool] = True
    predict: Callable[..., np.ndarray]
    predict_survival_function: Callable[..., np.ndarray]
    # With routing on, Pipeline.score hands on sample_weight=None, and fails unless the last step knows the name.
    __metadata_request__score: ClassVar = {"sample_weight": None}

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a model that `save` wrote."""
        raise NotImplementedError

    @property
    def _covariates(self) -> tuple[Covariate, ...]:
        """The columns that the model was fitted on."""
        raise NotImplementedError

    def _prediction_table(self, values: np.ndarray, times: Sequence[float]) -> pd.DataFrame:
        """A row for each encoded subject, with at least ``risk``, ``median`` and the `time_columns` of survival."""
        raise NotImplementedError

    def _all_drop_out(self, tau: float | None = None) -> bool:
        """Whether the results rest on taking every censoring for a drop-out. Only a forest can assume another `tau`."""
        raise NotImplementedError

    def predict_cumulative_hazard_function(
        self, X: FeatureTable, times: ArrayLike | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """Minus the logarithm of `predict_survival_function`, in the same forms. It is infinite where that is 0."""
        curves = self.predict_survival_function(X, times, return_array=return_array)
        # Subtracting from 0 spares the hazard a negative zero.
        with np.errstate(divide="ignore"):
            if curves.dtype != object:
                return 0 - np.log(curves)
            return np.array([replace(curve, y=0 - np.log(curve.y), start=0.0) for curve in curves], dtype=object)

    def score(self, X: FeatureTable, y: OutcomeTable) -> float:
        """Harrell's C of `predict`."""
        risk = self.predict(X)
        cohort = split_outcome(y, len(risk))
        refuse_if_reordered(X=X, y=y)
        return concordance_index(cohort.time, cohort.event, risk)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _record_features(self, named: bool) -> None:
        """Set scikit-learn's attributes for the training columns, and drop the names that an earlier fit left."""
        self.n_features_in_ = len(self._covariates)
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array([covariate.name for covariate in self._covariates], dtype=object)

    def _encode(self, X: FeatureTable) -> np.ndarray:
        """New subjects as a (covariates, subjects) matrix."""
        check_is_fitted(self)
        by_name = hasattr(self, "feature_names_in_")
        return new_values(X, self._covariates, by_name, self._format.noun, type(self).__name__, self._has_splits)


def times_asked(times: ArrayLike | None, return_array: bool, known: np.ndarray, n_rows: int) -> np.ndarray | None:
    """The times at which the user wants an array of curves, or None if the user wants functions.

    `known` is the model's ``unique_times_``.
    """
    if isinstance(times, bool | np.bool_):
        # scikit-survival has `return_array` in the position of `times`.
        return_array = return_array or bool(times)
    elif times is not None:
        return check_times(times)
    if not return_array:
        return None
    check_steps(n_rows, len(known))
    return known


def check_steps(n_rows: int, n_times: int) -> None:
    """Refuse whole curves that would hold more than `MAX_STEPS` values."""
    if n_rows * n_times > MAX_STEPS:
        raise ValueError(
            f"{n_rows:,} whole curves of {n_times:,} steps would pass the limit of {MAX_STEPS:,} values; "
            "give times, or fewer rows"
        )


def time_columns(stem: str, times: Sequence[float]) -> list[str]:
    """The names of the columns that hold a curve's values at ``times``."""
    return [f"{stem}_{t:.15g}" for t in times]
