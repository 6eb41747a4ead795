"""The Cox model under dependent censoring as a scikit-learn estimator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.results import describe_copula
from jaxcg.models.common.covariates import Covariate, encode
from jaxcg.models.common.document import read_document, write_document
from jaxcg.models.common.estimator import SurvivalEstimator, check_steps, time_columns, times_asked
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, training_data
from jaxcg.models.common.settings import check_settings
from jaxcg.models.common.step_function import step_functions
from jaxcg.models.cox.regression import Regression, wald_table
from jaxcg.models.cox.saving import FORMAT, CoxModel, check_model
from jaxcg.models.cox.settings import CoxSettings
from jaxcg.models.cox.terms import model_matrix, refuse_missing, terms_of
from jaxcg.plots.hazard_ratios import draw_hazard_ratios
from jaxcg.runtime.checks.times import times_passed
from jaxcg.runtime.checks.values import check_probability, check_times
from jaxcg.runtime.output import FilePath
from jaxcg.runtime.threads import in_float64

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


@dataclass(repr=False, eq=False)
class CopulaCox(CoxSettings, SurvivalEstimator):
    """Cox regression that allows for dependent censoring.

    The event and the drop-out each follow a Cox model, and the copula joins them given the covariates. At tau = 0,
    or with no drop-out, this is the ordinary Cox model with Breslow's ties.

    Parameters
    ----------
    copula : str
        The family assumed between event and drop-out times.
    tau : float
        Its Kendall's tau, which is an assumption. `cox_sensitivity` tries several.
    dropout_features : list of str or int, optional
        The columns, by name or position, that the drop-out's model has. By default all; ``[]`` is none.

    Attributes
    ----------
    coef_, standard_error_ : numpy.ndarray
        The event's log hazard ratios, in the order of the rows of `summary`.
    covariance_ : numpy.ndarray
        Of `coef_`.
    dropout_coef_ : numpy.ndarray
        The drop-out's, in the same order: 0 outside `dropout_features`, and NaN where there is no finite estimate.
    unique_times_ : numpy.ndarray
        The distinct training times, of events and censorings.
    n_features_in_ : int
    feature_names_in_ : numpy.ndarray
        Only if the columns of ``X`` had names.

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc()
    >>> X, y = pbc[["age", "sex", "bili"]], pbc[["time"]].assign(event=pbc.status == 2)
    >>> model = jaxcg.CopulaCox(tau=0.375).fit(X, y, dropout=pbc.status == 1)
    >>> model.summary().hazard_ratio.round(2).tolist()
    [1.04, 1.45, 1.15]
    """

    _format = FORMAT
    _has_splits = False

    def fit(self, X: FeatureTable, y: OutcomeTable, dropout: ArrayLike | None = None) -> Self:
        """Maximise the likelihood.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n, p)
            Numbers, booleans, text or categoricals, none missing. A categorical's reference is its first category,
            and that of text the first in sorted order.
        y : DataFrame or structured array
            The columns ``time`` and ``event``, or scikit-survival's pair of event and time.
        dropout : array-like of shape (n,), optional
            True for the censorings that depend on survival; the others are administrative. By default all depend.

        Raises
        ------
        ValueError
            With the cause, if the event's coefficients have no finite estimate or the fit does not converge.
        """
        for name in ("_model", "n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)  # a refit that fails must not leave the former results
        settings = check_settings(CoxSettings, **self.get_params())
        copula = make_copula(settings.copula, settings.tau)
        data, named = training_data(X, y, dropout)
        regression = Regression(data, X, settings.dropout_features)
        with in_float64():
            found = regression.fit(copula)
        if failure := regression.failure(found, copula):
            raise ValueError(failure)
        if not (np.isfinite(found.covariance).all() and np.diag(found.covariance).all()):
            raise ValueError("a column's spread is beyond 1e-150 to 1e150, where variances overflow; rescale it")
        regression.warn_of_dropouts([found], [copula])
        times, rows = np.unique(regression.cohort.time, return_index=True)
        log_baseline = np.asarray(found.log_baseline[rows])
        model = CoxModel(
            settings=settings,
            named=named,
            covariates=regression.covariates,
            coef=found.coef[0].tolist(),
            covariance=found.covariance.tolist(),
            dropout_coef=[None if math.isnan(coef) else coef for coef in regression.dropout_coef(found).tolist()],
            center=found.center.tolist(),
            times=times.tolist(),
            log_baseline=log_baseline[log_baseline > -np.inf].tolist(),
        )
        return self._adopt(model)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient of the event's model.

        Returns
        -------
        pandas.DataFrame
            ``feature``, and for a column of labels the ``category`` and its ``reference``; ``coef`` and its
            ``standard_error``; the ``hazard_ratio`` with ``lower`` and ``upper`` limits at ``level``;
            and Wald's ``pvalue``.
        """
        check_is_fitted(self)
        terms = terms_of(self._covariates)
        return wald_table(terms, self.coef_, self.standard_error_, check_probability("level", level))

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the first 60 hazard ratios with their intervals."""
        table = self.summary(level)
        copula = make_copula(self._model.settings.copula, self._model.settings.tau)
        return draw_hazard_ratios(table, level, f"Cox model ({describe_copula(copula)})", ax)

    def predict(self, X: FeatureTable) -> np.ndarray:
        """Each row's risk: its log hazard ratio to a subject whose numbers are 0 and categories the references."""
        return model_matrix(self._fitted.covariates, self._complete(X)) @ self.coef_

    def predict_survival_function(
        self, X: FeatureTable, times: ArrayLike | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """Each row's curve at ``times``, as rows by times. Past the last training time it keeps its last value.

        Without ``times``, each row gets a function of time, with its steps in ``x`` and ``y``, as in scikit-survival.
        As there, ``return_array=True``, or True in place of ``times``, gives rows by ``unique_times_``.
        """
        values = self._complete(X)
        known = self.unique_times_
        if (grid := times_asked(times, return_array, known, values.shape[1])) is not None:
            return self._survival(values, grid)
        check_steps(values.shape[1], len(known))
        return step_functions(known, self._survival(values, known))

    def save(self, path: FilePath) -> None:
        """Write the model as JSON. The file holds the coefficients and the baseline, but no table of covariates."""
        write_document(path, FORMAT, self._fitted)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a model that `save` wrote. A damaged or newer file raises ValueError."""
        model = read_document(path, FORMAT, CoxModel, check_model)
        return cls(**asdict(model.settings))._adopt(model)

    @property
    def coef_(self) -> np.ndarray:
        return np.array(self._fitted.coef)

    @property
    def standard_error_(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance_))

    @property
    def covariance_(self) -> np.ndarray:
        return np.array(self._fitted.covariance)

    @property
    def dropout_coef_(self) -> np.ndarray:
        return np.array(self._fitted.dropout_coef, float)

    @property
    def unique_times_(self) -> np.ndarray:
        return np.array(self._fitted.times)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags

    def _adopt(self, model: CoxModel) -> Self:
        self._model = model
        self._record_features(model.named)
        return self

    @property
    def _fitted(self) -> CoxModel:
        check_is_fitted(self)
        return self._model

    @property
    def _covariates(self) -> tuple[Covariate, ...]:
        return self._model.covariates

    def _complete(self, X: FeatureTable, in_order: bool = False) -> np.ndarray:
        """New subjects, encoded. With `in_order`, `X` is a DataFrame of just the model's columns."""
        values = encode(X, self._covariates, FORMAT.noun, self._has_splits) if in_order else self._encode(X)
        refuse_missing(values, [covariate.name for covariate in self._covariates], X)
        return values

    def _centered_risk(self, values: np.ndarray) -> np.ndarray:
        return (model_matrix(self._covariates, values) - self._model.center) @ self.coef_

    def _survival(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        model = self._model
        log_baseline = np.r_[np.full(1 + len(model.times) - len(model.log_baseline), -np.inf), model.log_baseline]
        log_hazard = self._centered_risk(values)[:, None] + log_baseline[times_passed(self.unique_times_, times)]
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(log_hazard))

    def _prediction_table(self, values: np.ndarray, times: Sequence[float]) -> pd.DataFrame:
        model = self._model
        halved = np.searchsorted(model.log_baseline, math.log(math.log(2)) - self._centered_risk(values))
        median = np.r_[model.times[-len(model.log_baseline) :], np.nan][halved]
        risk = model_matrix(self._covariates, values) @ self.coef_
        survival = self._survival(values, check_times(times) if times else np.empty(0))
        columns = ["risk", "median", *time_columns("survival", times)]
        table = pd.DataFrame(np.column_stack([risk, median, survival]), columns=columns)
        return table.loc[:, ~table.columns.duplicated()]
