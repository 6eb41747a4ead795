"""Comparing the restricted means of several groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcg.core.copulas.base import Copula
from jaxcg.core.statistics.groups import Contrasts, GroupRMST, contrasts_of, normal_maxima
from jaxcg.core.statistics.rmst import RMST, critical_value, intervals
from jaxcg.inference.comparisons.contrasts import NamedContrasts, check_contrasts
from jaxcg.inference.comparisons.few_events import warn_of_few_events
from jaxcg.inference.curve import plot_groups
from jaxcg.inference.resampling.calls import Resampling
from jaxcg.inference.resampling.permutations import Permuted, permute
from jaxcg.inference.results import GroupedResult, describe_copula, describe_pvalue, report
from jaxcg.plots.style import Axes
from jaxcg.plots.tests import draw_contrasts, two_panels
from jaxcg.registry import Schedule
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.groups import MAX_GROUPS, check_groups, check_shared_horizon
from jaxcg.runtime.checks.values import check_copula, check_key, check_probability
from jaxcg.runtime.kernels import tuned_jit
from jaxcg.runtime.threads import in_float64

_normal_maxima = tuned_jit(normal_maxima)
_normal_tail = np.vectorize(lambda z: math.erfc(z / math.sqrt(2)) / 2)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GroupComparisonResult(GroupedResult):
    """The result of `compare_groups`.

    Attributes
    ----------
    rmst, standard_error, horizon
        Series by group: the area under its curve up to the horizon, and the standard error.
    statistic, pvalue, pvalue_se
        The global test: the studentized quadratic form of the RMSTs, its p-value and that one's Monte Carlo error.
    contrasts, level
        A table with a row for each `contrast`: its `estimate`, `standard_error`, simultaneous `lower` and `upper`
        limits, `statistic` and adjusted `pvalue`.
    exact, n_permutations, null_statistics, copula, groups, sizes, events, dropouts, administrative, strata
        As in `PermutationTestResult`. Only two groups are ever enumerated.
    """

    statistic: float
    pvalue: float
    pvalue_se: float
    horizon: float
    rmst: pd.Series
    standard_error: pd.Series
    level: float
    exact: bool
    n_permutations: int
    null_statistics: np.ndarray
    copula: Copula
    contrasts: pd.DataFrame

    @property
    def _effect(self) -> dict[str, float]:
        return {"effect": self.rmst.max() - self.rmst.min()}

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
        """Draw the curves beside the contrasts."""
        left, right = two_panels(axes)
        plot_groups(self._data, self.copula, left, level=None).axvline(
            self.horizon, color="0.5", linestyle=":", linewidth=1
        )
        return left, draw_contrasts(self.contrasts, self.horizon, self.level, self.pvalue, right)

    def __repr__(self) -> str:
        lines = self._group_lines()
        for i, (area, error) in enumerate(zip(self.rmst, self.standard_error, strict=True)):
            lines[i] = lines[i][0], f"{lines[i][1]}; RMST {area:.5g} (standard error {error:.3g})"
        lines.append(("global p", describe_pvalue(self.pvalue, self.pvalue_se, self.n_permutations, self.exact)))
        title = f"RMST of {len(self.groups)} groups to time {self.horizon:g} ({describe_copula(self.copula)})"
        table = self.contrasts.to_string(index=False, float_format="{:.4g}".format)
        return f"{report(title, lines)}\n\n{100 * self.level:g}% simultaneous intervals and adjusted p\n{table}"


def _two_groups(permuted: Permuted, matrix: np.ndarray, level: float) -> tuple[Any, ...]:
    """Every contrast is a multiple of the difference, so the permutation test itself gives its interval and p."""
    score = permuted.observed
    fields = permuted.fields()
    weight = matrix[:, 0]
    limits = np.sort(np.outer(weight, intervals(score, critical_value(permuted.values[1:], level), 0).difference))
    estimate = weight * (score.first - score.second)
    found = Contrasts(
        estimate,
        abs(weight) * score.error,
        limits[:, 0],
        limits[:, 1],
        np.copysign(score.value, estimate),
        fields["pvalue"],
    )
    fields |= {name: fields[name] ** 2 for name in ("statistic", "null_statistics")}
    return [score.first, score.second], [score.first_error, score.second_error], found, fields


def results(
    data: Cohort,
    copulas: Sequence[Copula],
    how: Resampling,
    horizon: float,
    level: float,
    contrasts: NamedContrasts | None = None,
) -> Iterator[GroupComparisonResult]:
    """The comparison under each copula."""
    names, matrix = contrasts or check_contrasts("tukey", None, data.labels)
    count = len(data.labels)
    index = pd.Index(data.labels, name="group", tupleize_cols=False)
    runs = permute(RMST(horizon) if count == 2 else GroupRMST(horizon, count), data, copulas, how)
    for copula, permuted in zip(copulas, runs, strict=True):
        if count == 2:
            rmst, errors, found, fields = _two_groups(permuted, matrix, level)
        else:
            rmst = permuted.observed.rmst
            errors = permuted.observed.error
            fields = permuted.fields()
            with in_float64():
                maxima = np.asarray(_normal_maxima(check_key(how.key), matrix, errors))
            found = contrasts_of(matrix, rmst, errors, horizon, maxima, level, _normal_tail)
        yield GroupComparisonResult(
            _data=data,
            horizon=horizon,
            rmst=pd.Series(rmst, index, name="rmst"),
            standard_error=pd.Series(errors, index, name="standard_error"),
            level=level,
            copula=copula,
            contrasts=pd.DataFrame({"contrast": names} | found._asdict()),
            **fields,
        )
    warn_of_few_events(data, copulas[-1])


def compare_groups(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    copula: Copula,
    horizon: float,
    key: Any,
    contrasts: Any = "tukey",
    reference: Any = None,
    strata: Any = None,
    dropout: ArrayLike | None = None,
    *,
    n_permutations: int = 1000,
    level: float = 0.95,
    schedule: Schedule = "auto",
    progress: bool = True,
    workers: int | None = None,
) -> GroupComparisonResult:
    """Compare the restricted mean survival times of two to 20 groups, whose censoring may differ.

    A studentized permutation test asks whether any differ. The contrasts' simultaneous intervals and adjusted
    p-values come from the multivariate normal; with two groups, from the permutations, as in `rmst_test`.

    Parameters
    ----------
    time, event, group, copula, horizon, key, strata, dropout, n_permutations, level, schedule, progress, workers
        As in `rmst_test`.
    contrasts
        "tukey" for all pairs, "dunnett" for each group minus the reference, or up to 200 rows of weights that sum to 0:
        a matrix in the groups' order, a mapping from names to rows, or a DataFrame with a column for each group.
    reference
        A group's label; for "dunnett" by default the first. Giving one asks for "dunnett".

    Examples
    --------
    >>> import jaxcg
    >>> pbc = jaxcg.load_pbc().query("stage > 1")
    >>> data = pbc.time, pbc.status == 2, pbc.stage.astype(int), jaxcg.Clayton(tau=0.375)
    >>> result = jaxcg.compare_groups(*data, horizon=3000, key=0, reference=2, dropout=pbc.status == 1)
    >>> result.contrasts.contrast.tolist(), result.pvalue < 0.01
    (['3 - 2', '4 - 2'], True)
    """
    data = check_groups(time, event, group, dropout, strata, MAX_GROUPS)
    copula = check_copula(copula)
    horizon = check_shared_horizon(horizon, data)
    level = check_probability("level", level)
    how = Resampling(key, n_permutations, schedule, progress, workers)
    chosen = check_contrasts(contrasts, reference, data.labels)
    (result,) = results(data, [copula], how, horizon, level, chosen)
    return result
