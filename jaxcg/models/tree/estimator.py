"""The survival tree as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from jaxcg.inference.curve import known_until
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import check_consent
from jaxcg.models.common.estimator import SurvivalEstimator, time_columns, times_asked
from jaxcg.models.common.inputs import FeatureTable, OutcomeTable, RandomSeed, key_from, saved_seed, training_data
from jaxcg.models.common.notes import ALL_DROP_OUT, ALL_DROP_OUT_BRIEFLY, with_notes
from jaxcg.models.common.settings import check_settings
from jaxcg.models.common.step_function import StepFunction, warn_of_unknown
from jaxcg.models.tree.grow import grow
from jaxcg.models.tree.report import known_values, node_table, rules_text
from jaxcg.models.tree.saving import FORMAT, Model, load_tree, save_tree
from jaxcg.models.tree.settings import TreeSettings
from jaxcg.plots.tree import plot_tree
from jaxcg.runtime.checks.values import check_jobs, check_times
from jaxcg.runtime.output import FilePath

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from jaxcg.models.tree.nodes import Leaf, Tree


@dataclass(repr=False, eq=False)
class SurvivalTree(TreeSettings, SurvivalEstimator):
    """A survival tree that splits by the permutation test of the copula-graphic estimator (CGE).

    A node takes its strongest split if the p-value, corrected for the search, is below ``p_threshold``. The child with
    later events goes left. The paper's algorithm is
    ``adjust=None, min_samples_leaf=1, max_cutoffs=None, tie_break="first"``.

    Parameters
    ----------
    criterion : {"cge", "logrank", "rmst"}
        The test: the L1 distance between the children's CGEs, the logrank test, or the studentized difference in
        their restricted means, which unequal censoring fools least.
    copula : str
        The family assumed between event and censoring times, in the CGE test and in the leaves' curves.
    tau : float
        Its Kendall's tau. 0 is independent censoring.
    p_threshold : float, optional
        A node splits only at a p-value below this. It is 0.05 by default, and 0.01 with another ``adjust``.
    n_permutations : int
        The most permutations for each test; at least ``1 / p_threshold``.
    min_samples_leaf : int
        The fewest subjects that a child may have.
    max_depth : int, optional
        The most splits between the root and a leaf.
    max_censored_share : float
        No split may leave a child with a larger share of censored subjects.
    max_cutoffs : int or None
        At each node, a column with more cut-offs is thinned to this many quantiles. None tries all.
    tie_break : {"strongest", "first"}
        Of the candidates that share the smallest p, take the one most null standard deviations above
        its null mean, or the first by column and then by cut-off. With ``adjust="auto"`` the strongest always wins.
    adjust : {"auto", "max_t", None}
        "auto" corrects a node's p-value for the search, and refuses a split that unequal censoring could explain.
        "max_t" is slower, and corrects only for the search. None is the paper's tree, whose p-values are not
        corrected, so that it often splits on noise.
    merge_threshold : float, optional
        Join leaves of neighbouring risk into groups, until each group differs from the next at a p below this.
    random_state : int, JAX key, numpy.random.RandomState or None
        Seeds the permutations.
    n_jobs : int, optional
        The most threads to use; None or -1 is all cores. It changes no result.

    Attributes
    ----------
    n_leaves_ : int
    leaves_ : tuple
        From left to right. Each has ``number``, ``size``, ``events``, ``dropouts``, ``median``, and the
        `SurvivalCurve` objects ``curve`` (the CGE) and ``kaplan_meier``.
    n_groups_ : int
    groups_ : tuple
        The risk groups from the lowest, each like a leaf. Without ``merge_threshold``, every leaf is one.
    unique_times_ : numpy.ndarray
        The distinct training times, of events and censorings. A saved tree keeps only those of its curves' steps.
    n_features_in_ : int
    feature_names_in_ : numpy.ndarray
        Only if the columns of ``X`` had names.

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc()
    >>> X, y = pbc[["bili", "sex", "copper"]], pbc[["time"]].assign(event=pbc.status == 2)
    >>> tree = jaxcg.SurvivalTree(tau=0.375, max_depth=1).fit(X, y, dropout=pbc.status == 1)
    >>> tree.n_leaves_, tree.predict_survival_function(X, [1000, 2000]).shape
    (2, (418, 2))
    """

    random_state: RandomSeed = field(default=0, kw_only=True)
    n_jobs: int | None = field(default=None, kw_only=True)
    _format = FORMAT

    def fit(self, X: FeatureTable, y: OutcomeTable, *, dropout: ArrayLike | None = None, progress: bool = True) -> Self:
        """Grow the tree.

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
        settings = check_settings(TreeSettings, **self.get_params())
        key = key_from(self.random_state)
        data, named = training_data(X, y, dropout)
        data.cohort.require_dropout(settings.tau)
        seed = saved_seed(self.random_state)
        tree = grow(key, data, settings, workers=check_jobs(self.n_jobs), progress=progress)
        return self._adopt(Model(tree, settings, seed, named))

    @property
    def leaves_(self) -> tuple[Leaf, ...]:
        """The leaves, from left to right."""
        return self._tree.leaves

    @property
    def groups_(self) -> tuple[Leaf, ...]:
        """The risk groups, from the lowest risk."""
        return self._tree.groups

    @property
    def n_groups_(self) -> int:
        """The number of risk groups."""
        return int(self._tree.group_numbers.max())

    @property
    def unique_times_(self) -> np.ndarray:
        """The distinct training times, of events and censorings."""
        return self._tree.times

    def predict_group(self, X: FeatureTable) -> np.ndarray:
        """The number of each row's risk group, from 1 for the lowest risk."""
        return self._tree.group_numbers[self._tree.route(self._encode(X))]

    def apply(self, X: FeatureTable) -> np.ndarray:
        """The number of each row's leaf, from 1 at the left. The paper uses this as the risk."""
        return self._tree.route(self._encode(X)) + 1

    def predict(self, X: FeatureTable) -> np.ndarray:
        """Each row's risk, from 0 to 1; a higher risk means an earlier event.

        It is the leaf's probability of the event, averaged over the training event times, and shrunk towards
        that of the nodes above it: the smaller the leaf, the more. It ranks subjects; for a probability, use
        `predict_survival_function`.
        """
        return self._tree.risks[self._tree.route(self._encode(X))]

    def predict_survival_function(
        self, X: FeatureTable, times: ArrayLike | None = None, *, return_array: bool = False
    ) -> np.ndarray:
        """The CGE of each row's leaf at ``times``, as rows by times.

        Past the leaf's last time it is NaN, with a warning, unless it has reached 0.

        Without ``times``, each row gets a function of time, with its steps in ``x`` and ``y``, as in scikit-survival.
        Also as in scikit-survival, ``return_array=True``, or True in place of ``times``, gives an array of rows by
        ``unique_times_``.
        """
        positions = self._tree.route(self._encode(X))
        curves = [leaf.curve for leaf in self.leaves_]
        grid = times_asked(times, return_array, self.unique_times_, len(positions))
        if grid is None:
            functions = [StepFunction(curve.time, curve.survival, end=known_until(curve)) for curve in curves]
            return np.array(functions, dtype=object)[positions]
        survival = np.array([known_values(curve, grid) for curve in curves])[positions]
        warn_of_unknown(survival, grid)
        return survival

    def to_frame(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each node, parents first and left before right.

        All have ``node``, ``parent``, ``depth``, ``condition``, ``size`` and ``events``, and after a fit
        with ``dropout`` also ``dropouts`` and ``administrative``. Splits have ``feature``,
        ``cutoff`` (if numeric), ``pvalue`` and ``statistic``. Leaves have ``leaf``, ``risk``, ``median`` and
        ``median_km``, and for each t in ``times`` the CGE ``survival_t`` and the Kaplan-Meier estimate ``km_t``.
        Merged leaves also have their ``group``, its ``group_median`` and ``group_survival_t``.
        """
        asked = []
        if times is not None:
            asked = check_times(times).tolist()
        table = node_table(self._tree, asked)
        warn_of_unknown(table.dropna(subset="leaf")[time_columns("survival", asked)].to_numpy(), asked)
        if self._all_drop_out():
            return with_notes(table, [ALL_DROP_OUT])
        return table

    def to_text(self) -> str:
        """The tree as indented rules."""
        return rules_text(self.to_frame())

    def plot(self, ax: Axes | None = None, *, time_label: str = "Time") -> Axes:
        """Draw each split with its p-value, and each leaf's curves. Without ``ax``, the figure grows with the tree."""
        table = self.to_frame()
        estimates = {"Kaplan-Meier": [leaf.kaplan_meier for leaf in self.leaves_]}
        settings = self._model.settings
        if settings.tau != 0:
            label = f"CGE, {settings.copula.title()} tau = {settings.tau:g}"
            if self._all_drop_out():
                label += f", {ALL_DROP_OUT_BRIEFLY}"
            estimates = {label: [leaf.curve for leaf in self.leaves_], **estimates}
        steps = {label: [(curve.time, curve.survival) for curve in curves] for label, curves in estimates.items()}
        groups = []
        if self._tree.is_merged:
            groups = [(group.curve.time, group.curve.survival) for group in self.groups_]
        return plot_tree(table, steps, ax, time_label=time_label, groups=groups)

    def save(self, path: FilePath, *, include_training_data: bool = False) -> None:
        """Write the tree as JSON: its rules, the levels that they use, and its leaves' counts and curves.

        With ``include_training_data=True`` the file also holds every training outcome and label, and only its owner
        can read it. The curves of a loaded tree need those for their confidence limits.
        """
        check_is_fitted(self)
        save_tree(self._model, path, check_consent(include_training_data))

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a tree that `save` wrote. A damaged or newer file raises ValueError."""
        model = load_tree(path)
        return cls(**asdict(model.settings), random_state=model.seed)._adopt(model)

    def _adopt(self, model: Model) -> Self:
        """Make this estimator the fitted one of a model that was grown or loaded."""
        self._model = model
        self.n_leaves_ = len(model.tree.leaves)
        self._record_features(model.named)
        return self

    @property
    def _tree(self) -> Tree:
        check_is_fitted(self)
        return self._model.tree

    @property
    def _covariates(self) -> tuple[Covariate, ...]:
        return self._model.tree.covariates

    def _all_drop_out(self, tau: float | None = None) -> bool:
        leaves = self._tree.leaves
        has_censoring = any(leaf.events < leaf.size for leaf in leaves)
        return self._model.settings.tau != 0 and leaves[0].dropouts is None and has_censoring

    def _prediction_table(self, values: np.ndarray, times: Sequence[float]) -> pd.DataFrame:
        nodes = node_table(self._tree, check_times(times).tolist() if times else []).set_index("leaf")
        columns = ["risk", "median", *dict.fromkeys(time_columns("survival", times))]
        columns += [name for name in nodes if name.startswith("group")]
        table = nodes[columns].dropna(subset="risk").loc[self._tree.route(values) + 1].reset_index()
        warn_of_unknown(table[time_columns("survival", times)].to_numpy(), times)
        return table
