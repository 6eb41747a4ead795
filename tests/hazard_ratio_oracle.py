"""The hazard ratio by its definition, in high precision, with every derivative taken by differences."""

import mpmath as mp
import numpy as np
from scipy.optimize import brentq

from tests.oracle import generator

STEP = mp.mpf("1e-25")
CREDIT = mp.mpf("0.2")


def _psi(phi, u):
    """-u phi'(u), by a difference to the left, since phi ends at 1."""
    step = STEP**3
    return (phi(u * (1 - step)) - phi(u)) / step


def _dependence(phi, u):
    """The derivative of log psi in -log u."""
    step = STEP**1.5
    return mp.log(_psi(phi, u * (1 - step)) / _psi(phi, u)) / step


def _counts(case_weights, time, event, dropout, copula, times):
    """R, d, pi and phi(S) of one group in one stratum, just before each of the times."""
    phi, _ = generator(copula)
    total, share = mp.mpf(0), mp.mpf(1)
    for t in times:
        kinds = time >= t, event & (time == t), dropout & (time == t)
        at_risk, deaths, left = (mp.fsum(case_weights[rows]) for rows in kinds)
        yield at_risk, deaths, share, total, (dropout & (time < t)).any()
        if (time > t).any():
            total += phi(share * (at_risk - deaths) / at_risk) - phi(share)
            share *= (at_risk - deaths - left) / at_risk


def _credit(copula, at_risk, share):
    phi, _ = generator(copula)
    if copula.family in ("clayton", "independence"):
        return 0
    return CREDIT * max(1 - _dependence(phi, share * at_risk / (at_risk + 1)) / _dependence(phi, share), 0)


def _weight(copula, counts, unweighted, scale):
    """c. The credit stays that of the `unweighted` counts, times `scale`."""
    phi, inverse = generator(copula)
    at_risk, _, share, total, after_dropout = counts
    if not (at_risk and after_dropout):
        return 1
    credit = scale * _credit(copula, unweighted[0], unweighted[2])
    return _psi(phi, inverse(total + credit * (phi(share) - total))) / _psi(phi, share)


def _table(case_weights, time, event, second, dropout, strata, copulas):
    """The number of events, and both groups' counts, for each stratum and time with an event."""
    for stratum in np.unique(strata):
        times = np.unique(time[strata == stratum])
        sides = [(strata == stratum) & (second == side) for side in (False, True)]
        one, two = (
            _counts(case_weights[rows], time[rows], event[rows], dropout[rows], copula, times)
            for rows, copula in zip(sides, copulas, strict=True)
        )
        for t, *counts in zip(times, one, two, strict=True):
            if deaths := int((event & (time == t) & (strata == stratum)).sum()):
                yield deaths, counts


def _score(table, weights, beta, ties):
    total = 0
    for (deaths, ((r1, d1, *_), (r2, d2, *_))), (c1, c2) in zip(table, weights, strict=True):
        for j in range(deaths):
            gone = mp.mpf(j) / deaths if ties == "efron" else 0
            m1, m2 = c1 * (r1 - gone * d1), c2 * mp.exp(beta) * (r2 - gone * d2)
            total += (d2 - (d1 + d2) * m2 / (m1 + m2)) / deaths
    return total


def strain(time, event, second, copulas, dropout, strata):
    """The measure by which strata are too small. At a tie, drop-outs leave in the order of their groups."""
    total, compared = 0, 0
    order = np.lexsort((second, ~dropout, ~event, time))
    for place, i in enumerate(order):
        own, other = ((strata == strata[i]) & (second == side) for side in (second[i], not second[i]))
        compared += event[i] and (other & (time >= time[i])).any()
        staying, others = own[order[place + 1 :]].sum(), other[order[place + 1 :]].sum()
        if dropout[i] and staying:
            tau = copulas[int(second[i])].tau
            x = (1 + abs(tau)) / (1 - abs(tau)) / 7
            enough = min(30 * x, 20) if tau < 0 else 20 * x * min(max(x, 1), 3)
            total += abs(tau) * others / (staying + 1 + others) * max(1 - own.sum() / enough, 0)
    return total / np.sqrt(max(compared, 1))


def log_hazard_ratio(time, event, second, copulas, dropout=None, strata=None, ties="efron", most_strain=0.45):
    """The estimate and its standard error. Without a root they are an infinity or NaN, and NaN."""
    time, event, second = np.asarray(time, float), np.asarray(event, bool), np.asarray(second, bool)
    dropout = ~event if dropout is None else np.asarray(dropout, bool)
    strata = np.zeros(len(time)) if strata is None else np.asarray(strata)
    data = time, event, second, dropout, strata, copulas
    # Frank's generator hides its digits behind exp(-theta), and Joe's behind a power.
    with mp.workdps(160 + 2 * int(max(abs(copula.theta) for copula in copulas))):
        ones = np.array([mp.mpf(1)] * len(time))
        table = list(_table(ones, *data))
        rises = any(first[0] and other[1] for _, (first, other) in table)
        falls = any(other[0] and first[1] for _, (first, other) in table)
        if not (rises and falls):
            return np.inf if rises else -np.inf if falls else np.nan, np.nan
        if strain(time, event, second, copulas, dropout, strata) > most_strain:
            return np.nan, np.nan

        def weights_of(changed, scales=(1, 1)):
            pairs = zip(changed, table, strict=True)
            return [list(map(_weight, copulas, new, old, scales)) for (_, new), (_, old) in pairs]

        weights = weights_of(table)
        beta = mp.mpf(brentq(lambda beta: float(_score(table, weights, beta, ties)), -300, 300, xtol=1e-14))
        at_root = _score(table, weights, beta, ties)

        def slope(table, weights, beta=beta):
            return (_score(table, weights, beta, ties) - at_root) / STEP

        information = -slope(table, weights, beta + STEP)
        changed = [list(_table(ones + STEP * row, *data)) for row in np.eye(len(time))]
        fixed = mp.norm([slope(one, weights) for one in changed]) ** 2
        full = mp.norm([slope(one, weights_of(one)) for one in changed]) ** 2
        credits = mp.norm([slope(table, weights_of(table, 1 + STEP * row)) for row in np.eye(2)])
        factor = full / fixed if fixed > 1e-16 else 1
        return float(beta), float(mp.sqrt(factor / information + (credits / information) ** 2))
