"""The survival forest as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import check_consent
from jaxcg.models.common.estimator import SurvivalEstimator, check_steps, time_columns, times_asked
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, RandomSeed, key_from, saved_seed, training_data
from jaxcg.models.common.notes import ALL_DROP_OUT, ALL_DROP_OUT_BRIEFLY, with_notes
from jaxcg.models.common.settings import check_settings
from jaxcg.models.common.step_function import followed_function, warn_of_unknown
from jaxcg.models.forest.curves import NeighbourCurves, Reader, median_reader, read_curves, risk_reader, survival_reader
from jaxcg.models.forest.ensemble import assumed_copula
from jaxcg.models.forest.grow import forest_order, grow_forest
from jaxcg.models.forest.importance import importance_table
from jaxcg.models.forest.out_of_bag import OutOfBag
from jaxcg.models.forest.saving import FORMAT, ForestModel, load_forest, save_forest
from jaxcg.models.forest.settings import HOLDS_TRAINING_DATA, ForestSettings
from jaxcg.plots.forest import draw_importances, draw_subject_curves
from jaxcg.runtime.checks.values import (
    check_count,
    check_jobs,
    check_numbers,
    check_probability,
    check_real,
    check_times,
)
from jaxcg.runtime.output import FilePath
from jaxcg.runtime.wording import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from jaxcg.core.copulas.base import Copula

# One figure stays legible with this many subjects, and one panel with this many taus.
MAX_PANELS = 12


class _Training(NamedTuple):
    """What the out-of-bag results need, and a saved file leaves out."""

    values: np.ndarray
    """The encoded covariates as (covariates, subjects), in the forest's order."""
    position: np.ndarray
    """The position of each of the user's rows in the forest's order."""


@dataclass(repr=False, eq=False)
class SurvivalForest(ForestSettings, SurvivalEstimator):
    """A random survival forest whose predictions allow for dependent censoring.

    The trees only find a subject's neighbours: a training subject's weight is its mean share of the leaves that the
    new one reaches. The prediction is the copula-graphic estimator (CGE) with those weights, so the copula is assumed
    given the covariates, and tau can change without a refit.

    Each tree is grown on 63.2% of the subjects. A node tries 2 to 8 random splits of each of its random columns.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    criterion : {"cge", "logrank"}
        What a split makes largest: the distance between its sides' CGEs, or their logrank statistic.
    copula : str
        The family assumed between event and censoring times.
    tau : float
        Its Kendall's tau. 0 is independent censoring.
    max_features : "sqrt", int, float or None
        The columns that a node tries: the square root of their number, a count, a share, or all.
    min_samples_leaf : int
        The fewest of a tree's own subjects that a leaf may have.
    max_depth : int, optional
        The most splits between a root and a leaf.
    n_jobs : int, optional
        The most threads to use; None or -1 is all cores. It changes no result.
    random_state : int, JAX key, numpy.random.RandomState or None
        Seeds the subsamples and the splits.

    Attributes
    ----------
    oob_score_ : float
    unique_times_ : numpy.ndarray
        The distinct training times, of events and censorings.
    n_features_in_ : int
    feature_names_in_ : numpy.ndarray
        Only if the columns of ``X`` had names.

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc()
    >>> X, y = pbc[["age", "sex", "bili", "copper"]], pbc[["time"]].assign(event=pbc.status == 2)
    >>> forest = jaxcg.SurvivalForest(50, tau=0.5).fit(X, y, dropout=pbc.status == 1)
    >>> forest.oob_score_ > 0.75, forest.predict_survival_function(X, [1000, 2000], tau=0.25).shape
    (True, (418, 2))
    """

    n_jobs: int | None = field(default=None, kw_only=True)
    random_state: RandomSeed = field(default=0, kw_only=True)
    _format = FORMAT

    def fit(self, X: FeatureTable, y: OutcomeTable, *, dropout: ArrayLike | None = None, progress: bool = True) -> Self:
        """Grow the forest.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n, p)
            Numbers, booleans, text or categoricals, any of which may be missing.
        y : DataFrame or structured array
            The columns ``time`` and ``event``, or scikit-survival's pair of event and time.
        dropout : array-like of shape (n,), optional
            True for the censorings that depend on survival; the others are administrative. The default is the column
            ``dropout`` of ``y``. "all" says that every censoring is a drop-out. A tau other than 0 needs one of these.
        progress : bool
            Show a progress bar if the fit is long and stderr is a terminal.
        """
        settings = check_settings(ForestSettings, **self.get_params())
        key = key_from(self.random_state)
        workers = check_jobs(self.n_jobs)
        data, named = training_data(X, y, dropout)
        data.cohort.require_dropout(settings.tau)
        order = forest_order(data)
        data = data.take(order)
        seed = saved_seed(self.random_state)
        model = ForestModel(grow_forest(key, data, settings, workers, progress), settings, seed, named)
        return self._adopt(model, _Training(data.values, np.argsort(order)))

    def predict(self, X: FeatureTable, tau: float | None = None) -> np.ndarray:
        """Each row's risk, from 0 to 1: its probability of the event, averaged over the training event times.

        ``tau`` replaces the one that the forest was grown with, here and in the other methods.
        """
        return self._read(self._encode(X), risk_reader(self._model.ensemble.cohort), tau)

    def predict_survival_function(
        self, X: FeatureTable, times: ArrayLike | None = None, tau: float | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """Each row's curve at ``times``, as rows by times.

        Past the time of its last neighbour it is NaN, with a warning, unless it has reached 0.

        Without ``times``, each row gets a function of time, with its steps in ``x`` and ``y``, as in scikit-survival.
        Also as in scikit-survival, ``return_array=True``, or True in place of ``times``, gives an array of rows by
        ``unique_times_``.
        """
        return self._curves(self._encode(X), times, tau, return_array)

    @property
    def unique_times_(self) -> np.ndarray:
        """The distinct training times, of events and censorings."""
        check_is_fitted(self)
        return np.unique(self._model.ensemble.cohort.time)

    @property
    def oob_score_(self) -> float:
        """Harrell's C of the training subjects, each pair ranked by the trees that were grown without both.

        Only about one tree in seven was grown without both subjects of a pair. A small forest has few such trees, so
        its score is too low. The score is computed when it is first read, and is NaN if no pair is comparable.
        """
        score = self._scored().oob_score
        if score is None:
            warn(
                "this forest comes from a file of jaxcg 0.2.0, whose out-of-bag score was too low and cannot be "
                "recomputed without the training covariates. Its predictions are right; for a score, fit it again"
            )
            return float("nan")
        return score

    def oob_survival_function(
        self, times: ArrayLike | None = None, tau: float | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """`predict_survival_function` of the training rows, each by the trees that were grown without it.

        A row that every tree was grown on gets NaN. Do not compute Harrell's C from these curves, but use
        `oob_score_`: of two similar subjects, each is predicted from the other's outcome, which biases C downwards.
        """
        training = self._kept()
        return self._curves(training.values, times, tau, return_array, out_of_bag=True)[training.position]

    def importances(
        self, *, n_repeats: int = 5, level: float = 0.95, random_state: RandomSeed = 0, progress: bool = True
    ) -> pd.DataFrame:
        """What the out-of-bag C loses when a covariate is shuffled, as the mean of ``n_repeats`` shuffles.

        At a tau other than 0 it is what the out-of-bag Brier score with imputed drop-outs gains, since C would
        reward a covariate that changes only the drop-out. The table's ``attrs["measure"]`` says which it is.

        Returns
        -------
        pandas.DataFrame
            A row a covariate, the most important first: ``feature``, ``importance``, its ``standard_error``, and
            ``lower`` and ``upper`` limits at ``level``. The error is that of scoring this forest on these subjects,
            not that of growing another. Correlated covariates stand in for one another, and so share importance.
        """
        values = self._kept().values
        table = importance_table(
            key_from(random_state),
            self._model.ensemble,
            values,
            self._copula(None),
            n_repeats=check_count("n_repeats", n_repeats, 1, 10_000),
            level=check_probability("level", level),
            workers=check_jobs(self.n_jobs),
            progress=progress,
        )
        if self._all_drop_out():
            return with_notes(table, [ALL_DROP_OUT])
        return table

    def plot_importances(self, importances: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
        """Draw the first 30 rows of a table from `importances`, which is computed if it is not given."""
        table = self.importances() if importances is None else importances
        if not isinstance(table, pd.DataFrame) or not {"feature", "importance", "lower", "upper"} <= set(table):
            raise ValueError(f"importances must be a table from importances(); got {type(table).__name__}")
        return draw_importances(table, ax)

    def plot_curves(self, X: FeatureTable, taus: ArrayLike | None = None, *, time_label: str = "Time") -> list[Axes]:
        """Draw a panel for each of at most 12 rows, with its curve at each tau: by default 0, 0.25, 0.5 and 0.75."""
        values = self._encode(X)
        cohort = self._model.ensemble.cohort
        family = self._model.settings.copula
        if taus is None:
            taus = [0] if family == "independence" else [0, 0.25, 0.5, 0.75]
        assumed = np.unique(check_numbers("taus", np.atleast_1d(taus))).tolist()
        check_count("the number of rows of X", values.shape[1], 1, MAX_PANELS)
        check_count("the number of taus", len(assumed), 1, MAX_PANELS)
        # A page cannot show more steps than this.
        time = np.unique(np.quantile(cohort.time, np.linspace(0, 1, 2000), method="nearest"))
        curves = {tau: self._read(values, survival_reader(cohort, time), tau) for tau in assumed}
        labels = list(range(values.shape[1]))
        if isinstance(X, pd.DataFrame):
            labels = list(X.index)
        panels = draw_subject_curves(time, curves, labels, family, time_label)
        if any(map(self._all_drop_out, assumed)):
            panels[0].figure.suptitle(ALL_DROP_OUT_BRIEFLY.capitalize(), fontsize="medium")
        return panels

    def save(self, path: FilePath, *, include_training_data: bool = False) -> None:
        """Write the forest as JSON, in a file that only its owner can read.

        A forest predicts from each training subject's outcome and leaves, and the leaves give away the subject's
        covariates. So it is saved only with ``include_training_data=True``.
        """
        check_is_fitted(self)
        if not check_consent(include_training_data):
            raise ValueError(f"{HOLDS_TRAINING_DATA}. To save it all the same, give include_training_data=True")
        save_forest(self._scored(), path)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a forest that `save` wrote. A damaged or newer file raises ValueError.

        It predicts and has its `oob_score_`. Other out-of-bag results need the training covariates.
        """
        model = load_forest(path)
        return cls(**asdict(model.settings), random_state=model.seed)._adopt(model, None)

    def _adopt(self, model: ForestModel, training: _Training | None) -> Self:
        """Make this estimator the fitted one of a model that was grown, or was loaded without its `training`."""
        self._model = model
        self._training = training
        self._record_features(model.named)
        return self

    def __dir__(self) -> list[str]:
        """A notebook reads every attribute that is listed, so the score is listed only once it is known."""
        listed = [name for name in object.__dir__(self) if name != "oob_score_" and hasattr(self, name)]
        if hasattr(self, "_model") and self._model.oob_score is not None:
            listed.append("oob_score_")
        return listed

    def _scored(self) -> ForestModel:
        """The model with its out-of-bag score, which is computed now if it is lacking and can be."""
        check_is_fitted(self)
        if self._model.oob_score is None and self._training is not None:
            workers = check_jobs(self.n_jobs)
            score = OutOfBag(self._model.ensemble, self._copula(None), workers).score(self._training.values, workers)
            self._model = self._model._replace(oob_score=score)
        return self._model

    def _kept(self) -> _Training:
        """The training covariates that `fit` kept. A loaded forest has none, and raises ValueError."""
        check_is_fitted(self)
        if self._training is None:
            raise ValueError(
                "out-of-bag results need the training covariates, which a saved forest lacks; fit it again"
            )
        return self._training

    @property
    def _covariates(self) -> tuple[Covariate, ...]:
        return self._model.ensemble.covariates

    def _prediction_table(self, values: np.ndarray, times: Sequence[float], tau: float | None = None) -> pd.DataFrame:
        """Each subject's risk, median and survival at `times`, all from one pass down the trees."""
        forest = self._model.ensemble
        grid = check_times(times) if times else np.empty(0)
        readers = risk_reader(forest.cohort), median_reader(forest.cohort), survival_reader(forest.cohort, grid)

        def read_all(curves: NeighbourCurves) -> np.ndarray:
            return np.column_stack([read(curves) for read in readers])

        found = read_curves(forest, values, self._copula(tau), read_all, progress=True)
        warn_of_unknown(found[:, 2:], grid)
        table = pd.DataFrame(found, columns=["risk", "median", *time_columns("survival", times)])
        return table.loc[:, ~table.columns.duplicated()]

    def _all_drop_out(self, tau: float | None = None) -> bool:
        cohort = self._model.ensemble.cohort
        return self._copula(tau).tau != 0 and cohort.dropout is None and not cohort.event.all()

    def _copula(self, tau: float | None) -> Copula:
        """The forest's copula, at `tau` if that is given."""
        settings = self._model.settings
        if tau is None:
            return assumed_copula(settings.copula, settings.tau)
        self._model.ensemble.cohort.require_dropout(check_real("tau", tau))
        return assumed_copula(settings.copula, check_real("tau", tau))

    def _read(self, values: np.ndarray, read: Reader, tau: float | None, out_of_bag: bool = False) -> np.ndarray:
        forest = self._model.ensemble
        workers = check_jobs(self.n_jobs)
        return read_curves(forest, values, self._copula(tau), read, out_of_bag=out_of_bag, workers=workers)

    def _curves(
        self,
        values: np.ndarray,
        times: ArrayLike | None,
        tau: float | None,
        return_array: bool = False,
        out_of_bag: bool = False,
    ) -> np.ndarray:
        """The curves of encoded subjects, as an array or as functions: see `predict_survival_function`."""
        cohort = self._model.ensemble.cohort
        known = self.unique_times_
        grid = times_asked(times, return_array, known, values.shape[1])
        if grid is not None:
            survival = self._read(values, survival_reader(cohort, grid), tau, out_of_bag)
            # A subject that every tree was grown on has no curve, which has nothing to do with the follow-up.
            has_curve = (self._model.ensemble.leaves < 0).any(axis=0) if out_of_bag else slice(None)
            warn_of_unknown(survival[has_curve], grid)
            return survival
        check_steps(values.shape[1], len(known))
        survival = self._read(values, survival_reader(cohort, known), tau, out_of_bag)
        return np.array([followed_function(known, row) for row in survival], dtype=object)
