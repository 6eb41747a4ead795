"""The analyses behind the page. Each is a public function's."""

from collections.abc import Sequence
from numbers import Integral

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg._version import __version__
from jaxcg.core.copulas.families import make_copula
from jaxcg.data.outcome.rows import label
from jaxcg.inference.sensitivity import check_taus, sensitivity
from jaxcg.inference.tipping_point import tipping_point
from jaxcg.models.common.inputs import FeatureTable, as_table
from jaxcg.models.cox.sensitivity import cox_sensitivity
from jaxcg.report import conclusion, pictures
from jaxcg.report.page import SensitivityReport
from jaxcg.runtime.checks.cohort import Cohort, check_outcome
from jaxcg.runtime.checks.frames import warn_if_reordered
from jaxcg.runtime.checks.groups import check_groups, check_shared_horizon
from jaxcg.runtime.checks.values import Key, as_vector, check_key, check_probability
from jaxcg.runtime.wording import recorded_warnings, warn

TAUS = tuple(step / 20 for step in range(16))
MAX_TAUS = 41  # each adds two curves, and a row and a column of the map, to a page that must stay under 2 MB
_RATIO_COLUMNS = {
    "hazard_ratio": "hazard_ratio",
    "lower": "hazard_ratio_lower",
    "upper": "hazard_ratio_upper",
    "pvalue": "hazard_ratio_pvalue",
}


def sensitivity_report(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    horizon: float,
    dropout: ArrayLike | None = None,
    covariates: FeatureTable | None = None,
    *,
    taus: ArrayLike | None = None,
    family: str = "clayton",
    key: Key = 0,
    n_permutations: int = 1000,
    alpha: float = 0.05,
    dropout_features: Sequence[str | int] | None = None,
    time_label: str = "Time",
    progress: bool = True,
    workers: int | None = None,
) -> SensitivityReport:
    """Ask whether the comparison of two groups survives dependent drop-out, and answer on one HTML page.

    The numbers are those of `rmst_test`, `cox_sensitivity` and `tipping_point`, for the first group against the second.
    If the Cox model is refused, the page names the cause in its place. Warnings are both raised and shown on the page.

    Parameters
    ----------
    time, event, group, horizon, dropout, key, n_permutations, progress, workers
        As in `rmst_test`.
    covariates
        A table of what to adjust the hazard ratio for, as the ``X`` of `CopulaCox` but without the group.
    taus
        From 2 to 41 values for the slider; by default 0 to 0.75 in steps of 0.05.
    family, alpha
        As in `sensitivity`.
    dropout_features
        As in `CopulaCox`. The group is the last column, under the name of its Series or else "group".
    time_label
        What the page calls the time, such as "Months".

    Examples
    --------
    >>> import jaxcg
    >>> trial = jaxcg.load_pbc().dropna(subset="trt")
    >>> report = jaxcg.sensitivity_report(trial.time, trial.status == 2, trial.trt, 3650, dropout=trial.status == 1)
    >>> bool(report.table.significant.any()), report.to_html().startswith("<!doctype html>")
    (False, True)
    """
    seed = _seed_text(key)
    alpha = check_probability("alpha", alpha)
    taus = check_taus(TAUS if taus is None else taus, MAX_TAUS)
    if len(taus) < 2:
        raise ValueError(f"a report needs at least two taus to compare, such as 0 and 0.5; got only {taus[0]:g}")
    copulas = [make_copula(family, tau) for tau in taus]
    family = copulas[0].family

    with recorded_warnings() as messages:
        data = check_groups(time, event, group, dropout)
        horizon = check_shared_horizon(horizon, data)
        in_first = np.array([value == data.labels[0] for value in as_vector("group", group)])
        data = data._replace(labels=tuple(map(label, data.labels)))
        X = _with_group(covariates, in_first, data.labels, str(getattr(group, "name", None) or "group"))
        warn_if_reordered(2, time=time, covariates=covariates)

        arms = pd.Categorical.from_codes(data.group, data.labels)
        sample = data.time, data.event, arms, taus, family
        rmst = sensitivity(
            *sample,
            key=key,
            method="rmst",
            horizon=horizon,
            n_permutations=n_permutations,
            alpha=alpha,
            dropout=data.dropout,
            progress=progress,
            workers=workers,
        )
        tipping = tipping_point(*sample, horizon=horizon, dropout=data.dropout, alpha=alpha)

        outcome = check_outcome(time, event, dropout)  # in the order of X
        y = pd.DataFrame({"time": outcome.time, "event": outcome.event}, X.index)
        cox = None
        refusal = None
        try:
            cox = cox_sensitivity(
                X,
                y,
                taus,
                family,
                outcome.dropout,
                dropout_features=dropout_features,
                level=1 - alpha,
                progress=progress,
                workers=workers,
            )
        except ValueError as error:
            refusal = str(error)
            warn(f"the report has no hazard ratio: {refusal}")

    table = rmst.table[["tau", "effect", "lower", "upper", "pvalue", "significant"]]
    table = table.rename(columns={"effect": "difference"})
    for name, column in _RATIO_COLUMNS.items():
        table[column] = np.nan if cox is None else cox.table[name].to_numpy()[-len(taus) :]
    settings = {
        "dropout": None if dropout is None else "dropout",
        "covariates": None if covariates is None else "covariates",
        "taus": taus.tolist(),
        "family": repr(family),
        "key": seed,
        "n_permutations": n_permutations,
        "alpha": alpha,
        "dropout_features": None if dropout_features is None else repr(dropout_features),
    }
    arguments = ", ".join(f"{name}={value}" for name, value in settings.items() if value is not None)
    reading = getattr(event, "attrs", {})  # what read_outcome recorded
    return SensitivityReport(
        conclusion=conclusion.answer(rmst, time_label),
        table=table,
        departures=_departures(data, horizon),
        warnings=(*reading.get("warnings", ()), *reading.get("notes", ()), *messages),
        cox_refusal=refusal,
        groups=data.labels,
        horizon=horizon,
        family=family,
        alpha=alpha,
        covariates=tuple(X.columns[:-1]),
        n_permutations=rmst.n_permutations,
        exact=rmst.exact,
        seed=seed,
        coding=reading.get("event_coding"),
        command=f"jaxcg.sensitivity_report(time, event, group, {horizon!r}, {arguments})",
        version=__version__,
        _remarks=tuple(conclusion.remarks(rmst, tipping)),
        _time_label=time_label,
        _start=conclusion.telling_step(rmst),
        _pictures=pictures.draw_all(data, copulas, rmst, tipping, cox, time_label),
    )


def _seed_text(key: Key) -> str:
    """The key as one would type it."""
    checked = check_key(key)
    if isinstance(key, Integral):
        return str(key)
    return f"np.uint32({jax.random.key_data(checked).tolist()})"


def _with_group(
    covariates: FeatureTable | None, in_first: np.ndarray, labels: Sequence[str], name: str
) -> pd.DataFrame:
    """The Cox model's columns. The group comes last, and the second is its reference."""
    X = pd.DataFrame(index=range(len(in_first))) if covariates is None else as_table(covariates, "covariates")[0]
    if len(X) != len(in_first):
        raise ValueError(f"covariates must have a row for each of the {len(in_first):,} subjects; got {len(X):,}")
    if name in X:
        raise ValueError(f"covariates has a column {name!r}, as the group is named. The report adds the group itself")
    X[name] = pd.Categorical.from_codes(in_first.astype(int), labels[::-1])
    return X


def _departures(data: Cohort, horizon: float) -> pd.DataFrame:
    """How many of each group left in each way, up to the horizon and after it."""
    kinds = {"event": data.event, "dropout": data.dependent, "administrative": data.administrative}
    early = data.time <= horizon
    rows = [
        (group, kind, data.per_group(flags & early)[code], data.per_group(flags & ~early)[code])
        for code, group in enumerate(data.labels)
        for kind, flags in kinds.items()
    ]
    return pd.DataFrame(rows, columns=["group", "kind", "by_horizon", "later"])
