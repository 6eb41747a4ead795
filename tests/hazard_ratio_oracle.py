"""The hazard ratio by its definition, in high precision, with its derivatives in the weights taken by differences."""

import mpmath as mp
import numpy as np
from scipy.optimize import brentq

from tests.oracle import generator

STEP = mp.mpf("1e-25")


def _risk_and_corrected_events(weights, time, event, dropout, copula, times):
    """R and D of one group in one stratum, at each of all the stratum's times."""
    phi, inverse = generator(copula)
    total, share, survival = mp.mpf(0), mp.mpf(1), mp.mpf(1)
    for t in times:
        kinds = time >= t, event & (time == t), dropout & (time == t)
        at_risk, deaths, left = (mp.fsum(weights[rows]) for rows in kinds)
        before = survival
        if deaths:
            total += phi(share * (at_risk - deaths) / at_risk) - phi(share)
            survival = inverse(total)
        if at_risk:
            share *= (at_risk - deaths - left) / at_risk
        yield at_risk, at_risk * (1 - survival / before) if deaths else mp.mpf(0)


def _table(weights, time, event, second, dropout, strata, copulas):
    """(d, R1, D1, R2, D2) for each stratum and time with an event."""
    for stratum in np.unique(strata):
        times = np.unique(time[strata == stratum])
        sides = [(strata == stratum) & (second == side) for side in (False, True)]
        one, two = (
            _risk_and_corrected_events(weights[rows], time[rows], event[rows], dropout[rows], copula, times)
            for rows, copula in zip(sides, copulas, strict=True)
        )
        for t, first_counts, second_counts in zip(times, one, two, strict=True):
            deaths = int((event & (time == t) & (strata == stratum)).sum())
            if deaths:
                yield deaths, *first_counts, *second_counts


def _score(table, beta, ties):
    total = 0
    for deaths, r1, d1, r2, d2 in table:
        for j in range(deaths):
            gone = mp.mpf(j) / deaths if ties == "efron" else 0
            m1, m2 = r1 - gone * d1, mp.exp(beta) * (r2 - gone * d2)
            total += (d2 - (d1 + d2) * m2 / (m1 + m2)) / deaths
    return total


def log_hazard_ratio(time, event, second, copulas, dropout=None, strata=None, ties="efron"):
    """The estimate and its standard error. Without a root they are an infinity or NaN, and NaN."""
    time, event, second = np.asarray(time, float), np.asarray(event, bool), np.asarray(second, bool)
    dropout = ~event if dropout is None else np.asarray(dropout, bool)
    strata = np.zeros(len(time)) if strata is None else np.asarray(strata)
    data = time, event, second, dropout, strata, copulas
    # Frank's generator hides its digits behind exp(-theta).
    with mp.workdps(70 + int(max(abs(copula.theta) for copula in copulas))):
        ones = np.array([mp.mpf(1)] * len(time))
        table = list(_table(ones, *data))
        rises = any(r1 and d2 for _, r1, _, _, d2 in table)
        falls = any(r2 and d1 for _, _, d1, r2, _ in table)
        if not (rises and falls):
            return np.inf if rises else -np.inf if falls else np.nan, np.nan
        beta = mp.mpf(brentq(lambda beta: float(_score(table, beta, ties)), -20, 20, xtol=1e-14))
        at_root = _score(table, beta, ties)
        information = (at_root - _score(table, beta + STEP, ties)) / STEP
        slopes = [(_score(_table(ones + STEP * row, *data), beta, ties) - at_root) / STEP for row in np.eye(len(time))]
        return float(beta), float(mp.norm(slopes) / information)
