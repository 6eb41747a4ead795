"""Opening a saved model of any kind."""

from collections.abc import Sequence

import pandas as pd

from jaxcg.models.common.covariates import encode
from jaxcg.models.common.document import claimed_kind
from jaxcg.models.common.estimator import SurvivalEstimator
from jaxcg.models.common.notes import ALL_DROP_OUT
from jaxcg.models.cox.estimator import CopulaCox
from jaxcg.models.forest.estimator import SurvivalForest
from jaxcg.models.tree.estimator import SurvivalTree
from jaxcg.runtime.output import FilePath

MODELS: tuple[type[SurvivalEstimator], ...] = (SurvivalTree, SurvivalForest, CopulaCox)


class SavedModel:
    """A model read from a file, with one way to predict whether it is a tree, a forest or a Cox model."""

    def __init__(self, path: FilePath) -> None:
        self.estimator = _load(path)
        self.noun = self.estimator._format.noun
        self.covariates = self.estimator._covariates

    def notes(self, tau: float | None = None) -> list[str]:
        """The sentences that say what the predictions assume. Only a forest reads `tau`."""
        if self.estimator._all_drop_out(tau):
            return [ALL_DROP_OUT]
        return []

    def predictions(self, X: pd.DataFrame, times: Sequence[float], tau: float | None = None) -> pd.DataFrame:
        """The table of predictions for `X`, whose columns are `covariates` in order. Only a forest reads `tau`."""
        if isinstance(self.estimator, CopulaCox):
            return self.estimator._prediction_table(self.estimator._complete(X), times)
        values = encode(X, self.covariates, self.noun)
        if isinstance(self.estimator, SurvivalForest):
            return self.estimator._prediction_table(values, times, tau)
        return self.estimator._prediction_table(values, times)


def _load(path: FilePath) -> SurvivalEstimator:
    """The model that a file holds, or a ValueError that says why it holds none."""
    kind = claimed_kind(path)
    for model in MODELS:
        if model._format.kind == kind:
            return model.load(path)
    if kind is None:
        *others, last = (model._format.noun for model in MODELS)
        raise ValueError(f"{path} is damaged, or is not a saved {', '.join(others)} or {last}: it names no such kind")
    raise ValueError(f"{path} holds a {kind!r}, which this jaxcg does not know. Upgrade jaxcg, unless it is damaged")
