"""Tests of proportional hazards for the event and for drop-out, which are valid under a copula.

Under a copula the observed hazards are not proportional even when both Cox models are right, so Schoenfeld's
residuals would show a trend that is no fault. In the fitted model, a subject's observed hazard of the event is in
proportion to exp(beta x) dK/da, and that of drop-out to exp(gamma x) dK/db. With these as the weights of those at risk,
each exit's covariates less their weighted mean have no trend in time. Grambsch and Therneau's score test looks for one
in the rank of the time. At tau = 0 it is R's ``cox.zph(transform="rank")``.

The test's variance allows for estimating the model's constant effects, but takes dK/da as known. Its level under a
copula therefore rests on the simulations in docs/cox.md.

The factor dK/da changes with time, so the exact sums would take time in proportion to n^2. Each stratum's exits are
therefore cut into a few periods, within which a subject's weight is held fixed. The risk sets stay exact.

All of it is NumPy, so that a first fit waits for no further compilation.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array
from scipy.special import chdtrc

from jaxcg.core.copulas.base import Copula
from jaxcg.core.regression.fit import CoxMaximum
from jaxcg.models.cox.risk_sets import CoxRiskSets, accumulate_runs, weighted_products, within_strata
from jaxcg.models.cox.terms import Term

EVENT = "event"
DROPOUT = "drop-out"
ALL_TOGETHER = "all together"

# With so many, the root of a statistic is within about 0.1 of its exact value. The cost rises in proportion.
PERIODS = 24
_CHUNK_CELLS = 2**15  # So many weights are computed at once, so that they stay in the processor's cache.
# The fit leaves a coefficient that runs to infinity with an information of about 1e-10 for each exit. A direction with
# less than this has nothing to test.
_LEAST_INFORMATION = 1e-9
_LEAST_JUMP_SHARE = 0.01  # Before its first jump a baseline is 0, which would leave the first exit no weights.
_LARGEST_LOG_HAZARD = 300  # Only infinite coefficients come near it. Its exponential can still be summed and squared.
_NEGLIGIBLE_HAZARD = np.finfo(float).eps ** 2  # Below it K = a + b to the last digit, as in the likelihood.


class FittedHazard(NamedTuple):
    """The event's or the drop-out's fitted model. A subject's log cumulative hazard is the sum of the two parts."""

    log_baseline: Float[np.ndarray, "*groups n"]
    """The baseline in each row's stratum, at that row's time."""
    predictor: Float[np.ndarray, " n"]
    """Each row's log hazard ratio to the baseline."""
    group: Int[np.ndarray, " n"] | None = None
    """Which of several baselines each row's subject has."""

    def at(self, subject: Int[np.ndarray, " cells"], time_row: Int[np.ndarray, " cells"]) -> np.ndarray:
        """The cumulative hazard of each subject at the time of the row that is paired with it."""
        cells = time_row if self.group is None else (self.group[subject], time_row)
        return np.exp(np.minimum(self.log_baseline[cells] + self.predictor[subject], _LARGEST_LOG_HAZARD))


class HazardsTest(NamedTuple):
    """One row of the table of tests. Where the data allow no test, `df` is 0 and the numbers are None."""

    model: str
    feature: str
    statistic: float | None
    df: int
    pvalue: float | None


def tests_table(tests: Sequence[HazardsTest]) -> pd.DataFrame:
    """The tests as a table, with NaN for the numbers of a test that the data do not allow."""
    table = pd.DataFrame(tests, columns=HazardsTest._fields)
    return table.astype({"statistic": float, "df": int, "pvalue": float})


def check_hazards(
    risk_sets: CoxRiskSets,
    terms: Sequence[Term],
    matrix: Float[np.ndarray, "n terms"],
    in_dropout_model: Bool[np.ndarray, " terms"],
    found: CoxMaximum,
    copula: Copula,
    group: Int[np.ndarray, " n"] | None = None,
) -> list[HazardsTest]:
    """The tests of a fit to this matrix, in which each `group` has its own baseline of drop-out.

    The drop-out has no tests if its model has no coefficient, or was not fitted.
    """
    predictors = np.einsum("mp,rp->mr", found.coef, matrix - found.center)
    log_baselines = _baselines_before_exits(risk_sets, np.asarray(found.log_baselines[:, : len(matrix)]))
    event = FittedHazard(log_baselines[0], predictors[0])
    dropout = FittedHazard(log_baselines[1] if group is None else log_baselines[1:], predictors[1], group)
    x = within_strata(matrix, risk_sets.stratum)
    tests = _check_model(EVENT, risk_sets, terms, x, copula, event, dropout)
    if not (np.any(found.determined[1]) or np.any(found.coef[1])):
        return tests
    if group is not None:
        # A drop-out is compared only with those who share its baseline, so here the groups divide the strata.
        risk_sets = CoxRiskSets(
            risk_sets.cohort._replace(stratum=risk_sets.stratum * (group.max() + 1) + group), risk_sets.ties
        )
        rows = risk_sets.order
        event = FittedHazard(log_baselines[0, rows], predictors[0, rows])
        dropout = FittedHazard(log_baselines[1 + group[rows], rows], predictors[1, rows])
        x = within_strata(matrix[rows], risk_sets.stratum)
    chosen = [term for term, flag in zip(terms, in_dropout_model, strict=True) if flag]
    return tests + _check_model(DROPOUT, risk_sets, chosen, x[:, in_dropout_model], copula, dropout, event)


def _baselines_before_exits(
    risk_sets: CoxRiskSets, log_baselines: Float[np.ndarray, "baselines n"]
) -> Float[np.ndarray, "baselines n"]:
    """The log baselines as they stand just before each row's time. Of several tied exits, half have then occurred.

    The baselines that include their jump at that time would make the tests reject too often in small strata.
    """
    first_tied = risk_sets.first_tied
    opens_stratum = first_tied == risk_sets.stratum_starts[risk_sets.stratum]
    before = np.where(opens_stratum, -np.inf, log_baselines[:, first_tied - 1])
    tied_exits = np.bincount(first_tied, risk_sets.exits.any(axis=0))[first_tied].clip(1)
    share = np.maximum((tied_exits - 1) / (2 * tied_exits), _LEAST_JUMP_SHARE)
    return np.logaddexp(before + np.log1p(-share), log_baselines + np.log(share))


class _Periods:
    """The distinct times of one kind of exit, and the periods into which they are cut. No period spans two strata.

    Attributes
    ----------
    time_rows, counts, period
        For each distinct time: its first row, its number of exits and its period.
    first_time
        The position among the times of each period's first, and at the end the number of times.
    middle_row
        The first row of each period's middle time, at which its weights are taken.
    stop, stratum_end
        The rows from a period's `stop` up to its `stratum_end` are at risk throughout it.
    """

    def __init__(self, risk_sets: CoxRiskSets, exits: Bool[np.ndarray, " n"], n_periods: int) -> None:
        self.time_rows, self.counts = np.unique(risk_sets.first_tied[exits], return_counts=True)
        stratum = risk_sets.stratum[self.time_rows]
        first_of_stratum = np.searchsorted(stratum, stratum)
        times_in_stratum = np.searchsorted(stratum, stratum, side="right") - first_of_stratum
        stratum_start = risk_sets.stratum_starts[stratum]
        stratum_end = risk_sets.stratum_end[self.time_rows]
        # Weights change as either kind of exit occurs, so a period is short both in its own times and in all rows.
        share_of_times = (np.arange(len(stratum)) - first_of_stratum) / times_in_stratum
        share_of_rows = (self.time_rows - stratum_start) / (stratum_end - stratum_start)
        number = stratum * n_periods + (n_periods * (share_of_times + share_of_rows) / 2).astype(int)

        _, first, self.period = np.unique(number, return_index=True, return_inverse=True)
        self.first_time = np.append(first, len(number))
        self.middle_row = self.time_rows[(first + self.first_time[1:] - 1) // 2]
        self.stratum_end = stratum_end[first]
        self.stop = np.minimum(np.append(self.time_rows[first[1:]], len(exits)), self.stratum_end)

    def chunks(self) -> Iterator[slice]:
        """Runs of periods that have about `_CHUNK_CELLS` weights between them."""
        chunk = np.cumsum(self.stratum_end - self.stop) // _CHUNK_CELLS
        bounds = np.append(np.unique(chunk, return_index=True)[1], len(chunk))
        return map(slice, bounds[:-1], bounds[1:])


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of several ranges one after another, and where each range begins among them, with the total last."""
    bounds = np.append(0, np.cumsum(stops - starts))
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], stops - starts), bounds


def _weights(
    copula: Copula, own: FittedHazard, other: FittedHazard, subject: np.ndarray, time_row: np.ndarray
) -> np.ndarray:
    """Each subject's observed hazard at the time of the row paired with it, up to a factor that is common at a time."""
    weights = own.at(subject, time_row)
    if abs(copula.tau) <= np.finfo(float).eps:
        return weights
    # The rows are sorted by time, so a subject's row also stands for its own time. We take dK/da no later than that,
    # since a negative Clayton copula may have no mass where the subject would have been after it left.
    time_row = np.minimum(time_row, subject)
    own_hazard = own.at(subject, time_row)
    other_hazard = other.at(subject, time_row)
    smaller = np.minimum(own_hazard, other_hazard)
    with np.errstate(all="ignore"):  # The hazards that are 0 are set apart below.
        joint = copula._joint_hazard(np.maximum(own_hazard, other_hazard), smaller)
        partial = np.exp(copula._log_slope(own_hazard) - copula._log_slope(joint))
    return weights * np.where(smaller > _NEGLIGIBLE_HAZARD, partial, 1)


class TrendScores(NamedTuple):
    """Scores and information for each term's constant effect, and then for its effect times the rank of the time."""

    score: Float[np.ndarray, " 2*p"]
    information: Float[np.ndarray, "2*p 2*p"]


def trend_scores(
    risk_sets: CoxRiskSets,
    x: Float[np.ndarray, "n p"],
    exits: Bool[np.ndarray, " n"],
    copula: Copula,
    own: FittedHazard,
    other: FittedHazard,
    n_periods: int = PERIODS,
) -> TrendScores:
    """The scores of one kind of exit, whose fitted model is `own`.

    The information is a sum over the times of the weighted covariance of x among those at risk. Its second moments
    are summed by subject instead, each with all the weight that it ever has, so that no time needs a p x p matrix.
    """
    periods = _Periods(risk_sets, exits, n_periods)
    rank = _centered_ranks(risk_sets.cohort.time, exits)
    one_and_x = np.column_stack([np.ones(len(x)), x])
    exit_rows = np.flatnonzero(exits)
    powers = np.vander(rank[exit_rows], 3, increasing=True)  # each exit's rank to the powers 0, 1 and 2
    first_exit = np.append(0, np.cumsum(periods.counts))
    time = np.repeat(np.arange(len(periods.counts)), periods.counts)  # each exit's position among the times

    # By Efron's method, the exit numbered j of d tied ones finds the share j / d of them gone.
    gone = risk_sets.efron * (np.arange(len(time)) - first_exit[time])[:, None] / periods.counts[time, None]
    exit_weights = _weights(copula, own, other, exit_rows, periods.middle_row[periods.period[time]])[:, None]
    tied_sums = np.add.reduceat(exit_weights * one_and_x[exit_rows], first_exit[:-1])

    # Those who leave during a period are at risk at its times up to their own.
    next_time_rows = np.append(periods.time_rows[1:], len(x))
    leaver, bounds = _ranges(periods.time_rows, np.minimum(next_time_rows, periods.stop[periods.period]))
    middle_row = np.repeat(periods.middle_row[periods.period], np.diff(bounds))
    leavers = csr_array((_weights(copula, own, other, leaver, middle_row), leaver, bounds), (len(bounds) - 1, len(x)))
    sums = accumulate_runs(leavers @ one_and_x, periods.period, np.add, backwards=True)[time]
    sums -= gone * tied_sums[time]

    # Those who stay beyond a period are at risk at all of its times.
    increments = np.empty_like(powers)
    exposure = np.zeros((len(x), 3))
    for chunk in periods.chunks():
        stayer, bounds = _ranges(periods.stop[chunk], periods.stratum_end[chunk])
        middle_row = np.repeat(periods.middle_row[chunk], np.diff(bounds))
        stayers = csr_array(
            (_weights(copula, own, other, stayer, middle_row), stayer, bounds), (len(bounds) - 1, len(x))
        )
        starts = first_exit[periods.first_time[chunk.start : chunk.stop + 1]]
        within = slice(starts[0], starts[-1])
        sums[within] += (stayers @ one_and_x)[periods.period[time[within]] - chunk.start]
        increments[within] = powers[within] / sums[within, :1]
        exposure += stayers.T @ np.add.reduceat(increments[within], starts[:-1] - starts[0])
    exposure += leavers.T @ accumulate_runs(np.add.reduceat(increments, first_exit[:-1]), periods.period, np.add)
    exposure[exit_rows] -= exit_weights * np.add.reduceat(gone * increments, first_exit[:-1])[time]

    mean = sums[:, 1:] / sums[:, :1]
    constant, mixed, trend = weighted_products(x, exposure) - weighted_products(mean, powers)
    score = np.einsum("rk,rp->kp", powers[:, :2], x[exit_rows] - mean)
    return TrendScores(score.ravel(), np.block([[constant, mixed], [mixed, trend]]))


def _centered_ranks(time: Float[np.ndarray, " n"], exits: Bool[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Each time's rank among all, with ties averaged. The exits' ranks are scaled to a mean of 0 and a range of 1."""
    _, position, counts = np.unique(time, return_inverse=True, return_counts=True)
    rank = (np.cumsum(counts) - (counts - 1) / 2)[position]
    return (rank - rank[exits].mean()) / max(np.ptp(rank[exits]), 1)


def _whitener(information: Float[np.ndarray, "p p"], least: float) -> Float[np.ndarray, "p rank"]:
    """W such that W W' is the inverse of the information, in the directions where that is above `least`."""
    values, vectors = np.linalg.eigh(information)
    return vectors[:, values > least] / np.sqrt(values[values > least])


def _check_model(
    model: str,
    risk_sets: CoxRiskSets,
    terms: Sequence[Term],
    x: Float[np.ndarray, "n terms"],
    copula: Copula,
    own: FittedHazard,
    other: FittedHazard,
) -> list[HazardsTest]:
    """The tests of the `EVENT` or the `DROPOUT` model: one for the terms of each column, and one for all together.

    `x` holds the terms as `within_strata` scales them, for which the least information is stated.
    """
    exits = risk_sets.exits[[EVENT, DROPOUT].index(model)]
    least = _LEAST_INFORMATION * risk_sets.exits.sum()
    with np.errstate(all="ignore"):  # Infinite coefficients can leave a risk set without weight, and so without a test.
        score, information = trend_scores(risk_sets, x, exits, copula, own, other)
    if not np.isfinite(information).all():
        score = np.zeros_like(score)
        information = np.zeros_like(information)

    # The constant effects were estimated, so the trends are tested on what those leave unexplained.
    constant = slice(len(terms))
    trend = slice(len(terms), None)
    whitener = _whitener(information[constant, constant], least)
    overlap = information[trend, constant] @ whitener
    trend_score = score[trend] - overlap @ (score[constant] @ whitener)
    trend_information = information[trend, trend] - overlap @ overlap.T

    def test(feature: str, chosen: Sequence[int]) -> HazardsTest:
        whitened = trend_score[chosen] @ _whitener(trend_information[np.ix_(chosen, chosen)], least)
        if not len(whitened):
            return HazardsTest(model, feature, None, 0, None)
        statistic = float(whitened @ whitened)
        return HazardsTest(model, feature, statistic, len(whitened), float(chdtrc(len(whitened), statistic)))

    positions: dict[str, list[int]] = {}
    for j, term in enumerate(terms):
        positions.setdefault(term.feature, []).append(j)
    by_feature = [test(feature, chosen) for feature, chosen in positions.items()]
    return [*by_feature, test(ALL_TOGETHER, list(range(len(terms))))]
