"""The Cox model under dependent censoring as a scikit-learn estimator."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.results import describe_copula, describe_counts, report
from jaxcg.metrics.concordance import concordance_within
from jaxcg.models.common.covariates import Covariate, encode
from jaxcg.models.common.document import read_document, write_document
from jaxcg.models.common.estimator import SurvivalEstimator, check_steps, time_columns, times_asked
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, split_outcome, training_data
from jaxcg.models.common.notes import with_notes
from jaxcg.models.common.settings import check_settings
from jaxcg.models.common.step_function import step_functions
from jaxcg.models.cox.cautions import warn_about
from jaxcg.models.cox.prediction import Prediction
from jaxcg.models.cox.proportional_hazards import tests_table
from jaxcg.models.cox.regression import Regression, wald_table
from jaxcg.models.cox.results import plot_title, ratio_table_text, reading_notes, strata_lines, tests_text
from jaxcg.models.cox.saving import FORMAT, CoxModel, check_model, fitted_model
from jaxcg.models.cox.settings import CoxSettings
from jaxcg.models.cox.terms import refuse_missing, terms_of
from jaxcg.plots.hazard_ratios import draw_hazard_ratios
from jaxcg.runtime.checks.frames import warn_if_reordered
from jaxcg.runtime.checks.values import check_probability, check_times
from jaxcg.runtime.output import FilePath
from jaxcg.runtime.threads import in_float64
from jaxcg.runtime.wording import listing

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
    strata : list of str or int, optional
        Columns of ``X``, by name or position, that get no coefficient. Each combination of their values has its own
        baselines of the event and of drop-out.

    Attributes
    ----------
    coef_, standard_error_ : numpy.ndarray
        The event's log hazard ratios, in the order of the rows of `summary`. They are NaN for a category that has
        no finite estimate, as when none of its subjects has the event.
    covariance_ : numpy.ndarray
        The covariance of `coef_`.
    dropout_coef_ : numpy.ndarray
        The drop-out's log hazard ratios, in the same order. They are 0 outside `dropout_features`, and NaN where there
        is no finite estimate.
    proportional_hazards_ : pandas.DataFrame
        Tests of whether a hazard ratio changes with time. For each ``model``, "event" and "drop-out", there is a row
        for each ``feature`` and one for "all together", with a chi-square ``statistic``, its ``df`` and ``pvalue``.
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
        """Maximise the full likelihood, over the coefficients and baselines of the event and the drop-out, at this tau.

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
            With the cause, if a whole column can have no finite coefficient or the fit does not converge.

        Warns
        -----
        UserWarning
            If a category has no estimate, if ties are heavy, and at a tau other than 0 if the hazards of drop-out are
            not proportional or the strata are too small.
        """
        for name in ("_model", "n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)  # A refit that fails must not leave the former results.
        settings = check_settings(CoxSettings, **self.get_params())
        copula = make_copula(settings.copula, settings.tau)
        data, named = training_data(X, y, dropout, labels=settings.strata or ())
        regression = Regression(data, X, settings.dropout_features, settings.strata)
        with in_float64():
            fit = regression.fit(copula)
        if fit.failure:
            raise ValueError(fit.failure)
        tests = regression.check(fit)
        model = fitted_model(settings, named, regression, fit, tests)
        warn_about(regression, [fit], {copula.tau: tests})
        return self._adopt(model)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient of the event's model.

        Returns
        -------
        pandas.DataFrame
            ``feature``, and for a column of labels the ``category`` and its ``reference``; ``coef`` and its
            ``standard_error``; the ``hazard_ratio`` with ``lower`` and ``upper`` limits at ``level``;
            and Wald's ``pvalue``. When it is printed, notes below it say what the numbers assume.
        """
        level = check_probability("level", level)
        table = wald_table(self._fitted.terms, self._coef, self.standard_error_, level)
        return with_notes(table, self._notes)

    def to_text(self, level: float = 0.95) -> str:
        """The hazard ratios with what they assume, and the tests of proportional hazards, for reading."""
        model = self._fitted
        table = self.summary(level)
        lines = []
        if model.training_data is not None:
            lines.append(("subjects", describe_counts(model.training_data.model_dump(exclude={"codes"}))))
        lines += strata_lines([model.covariates[j].name for j in model.strata_positions], len(model.strata))
        lines.append(("limits", f"{100 * level:g}%, of the hazard ratio"))
        parts = [report(self._title, lines), "\n".join([ratio_table_text(table), *self._notes])]
        if model.proportional_hazards is not None:
            parts.append(tests_text(self.proportional_hazards_))
        return "\n\n".join(parts)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the first 60 hazard ratios with their intervals."""
        table = self.summary(level)
        return draw_hazard_ratios(table, level, plot_title(self._title, self._all_drop_out()), ax, self._codes)

    def predict(self, X: FeatureTable) -> np.ndarray:
        """Each row's risk: its log hazard ratio to a subject whose numbers are 0 and categories the references.

        That subject is of the row's own stratum, so the risks of different strata cannot be compared.
        """
        return self._predict(X).risk

    def score(self, X: FeatureTable, y: OutcomeTable) -> float:
        """Harrell's C of `predict`. With strata, only the pairs within a stratum count, as in R."""
        prediction = self._predict(X)
        cohort = split_outcome(y, len(prediction.risk))
        warn_if_reordered(X=X, y=y)
        return concordance_within(cohort._replace(stratum=prediction.stratum), prediction.risk)

    def predict_survival_function(
        self, X: FeatureTable, times: ArrayLike | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """Each row's curve at ``times``, as rows by times. Past its stratum's last event it keeps its last value.

        Without ``times``, each row gets a function of time, with its steps in ``x`` and ``y``, as in scikit-survival.
        Also as in scikit-survival, ``return_array=True``, or True in place of ``times``, gives an array of rows by
        ``unique_times_``.
        """
        prediction = self._predict(X)
        return self._curves(prediction.survival, len(prediction.risk), times, return_array, start=1.0)

    def predict_cumulative_hazard_function(
        self, X: FeatureTable, times: ArrayLike | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """Each row's cumulative hazard of the event, in the forms that `predict_survival_function` has."""
        prediction = self._predict(X)
        return self._curves(prediction.cumulative_hazard, len(prediction.risk), times, return_array, start=0.0)

    def save(self, path: FilePath) -> None:
        """Write the model as JSON. The file holds the coefficients and the baselines, but no table of covariates."""
        write_document(path, FORMAT, self._fitted)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a model that `save` wrote. A damaged or newer file raises ValueError."""
        model = read_document(path, FORMAT, CoxModel, check_model)
        return cls(**asdict(model.settings))._adopt(model)

    @property
    def coef_(self) -> np.ndarray:
        # scikit-learn's selectors read this attribute as a weight for each column, and offer no hook to say otherwise.
        frame = inspect.currentframe()
        if (
            frame
            and frame.f_back
            and frame.f_back.f_globals.get("__name__", "").startswith("sklearn.feature_selection")
        ):
            self._check_selectable()
        return self._coef

    @property
    def standard_error_(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance_))

    @property
    def covariance_(self) -> np.ndarray:
        missing = np.isnan(self._coef)
        return np.where(missing | missing[:, None], np.nan, self._model.covariance)

    @property
    def proportional_hazards_(self) -> pd.DataFrame:
        tests = self._fitted.proportional_hazards
        if tests is None:
            raise AttributeError(
                "this model was fitted by jaxcg 0.3.0, which made no tests of proportional hazards. "
                "They need the training data, so fit it again"
            )
        return tests_table(tests)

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

    @property
    def _coef(self) -> np.ndarray:
        coef = np.array(self._fitted.coef)
        coef[[term.position for term in self._model.without_estimate]] = np.nan
        return coef

    @property
    def _title(self) -> str:
        settings = self._model.settings
        return f"Cox model ({describe_copula(make_copula(settings.copula, settings.tau))})"

    @property
    def _codes(self) -> Mapping[str, Sequence[float]]:
        data = self._model.training_data
        if data is None:
            return {}
        return data.codes

    @property
    def _notes(self) -> list[str]:
        return reading_notes(self._all_drop_out(), self._codes)

    def _all_drop_out(self, tau: float | None = None) -> bool:
        data = self._model.training_data
        return self._model.settings.tau != 0 and data is not None and data.dropouts is None and data.events < data.n

    def _check_selectable(self) -> None:
        """Raise an error unless `coef_` has exactly one number for each column of X."""
        model = self._fitted
        strata = model.strata_positions
        unfit = [column.name for j, column in enumerate(model.covariates) if j in strata or len(terms_of([column])) > 1]
        if unfit:
            raise ValueError(
                f"a selector of features needs one coefficient for each column, which {listing(unfit)} cannot give. "
                "Turn categories into columns of 0 and 1 first, as OneHotEncoder(drop='first') does, and use no strata"
            )
        if model.without_estimate:
            names = [model.terms[term.position].feature for term in model.without_estimate]
            raise ValueError(
                f"a selector of features cannot rank {listing(names)}, which has no estimate; leave it out"
            )

    def _predict(self, X: FeatureTable) -> Prediction:
        values = self._encode(X)
        refuse_missing(values, [covariate.name for covariate in self._covariates], X)
        return Prediction(self._model, values)

    def _complete(self, X: pd.DataFrame) -> np.ndarray:
        """New subjects, encoded, from a table of just the model's columns in their order."""
        values = encode(X, self._covariates, FORMAT.noun, self._has_splits)
        refuse_missing(values, [covariate.name for covariate in self._covariates], X)
        return values

    def _curves(
        self,
        evaluate: Callable[[np.ndarray], np.ndarray],
        n_rows: int,
        times: ArrayLike | None,
        return_array: bool,
        start: float,
    ) -> np.ndarray:
        """The curves that `evaluate` gives at any times, in the form that the user asked for. They begin at `start`."""
        known = self.unique_times_
        grid = times_asked(times, return_array, known, n_rows)
        if grid is not None:
            return evaluate(grid)
        check_steps(n_rows, len(known))
        return step_functions(known, evaluate(known), start)

    def _prediction_table(self, values: np.ndarray, times: Sequence[float]) -> pd.DataFrame:
        prediction = Prediction(self._model, values)
        survival = prediction.survival(check_times(times) if times else np.empty(0))
        columns = ["risk", "median", *time_columns("survival", times)]
        table = pd.DataFrame(np.column_stack([prediction.risk, prediction.median(), survival]), columns=columns)
        return table.loc[:, ~table.columns.duplicated()]
