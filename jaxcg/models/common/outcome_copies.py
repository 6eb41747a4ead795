"""Finding covariates that were made from the outcome. They predict it well, but are unknown for a new subject."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcg.models.common.covariates import Covariate
from jaxcg.runtime.checks.cohort import Cohort

# This many subjects reveal a copy of the time as well as all would, so larger samples are thinned.
_MOST_SUBJECTS = 1000
# A copy may disagree with the outcome in this share of the subjects, as after mistakes in typing.
_SLIPS = 0.05


def outcome_copies(covariates: Sequence[Covariate], values: np.ndarray, cohort: Cohort) -> Iterator[tuple[str, str]]:
    """Yield the name of each column that seems to be made from the outcome, and a phrase for what it holds.

    `values` is the encoded (covariates, subjects) matrix.
    """
    n = len(cohort.time)
    thinned = np.argsort(cohort.time, kind="stable")[:: -(-n // _MOST_SUBJECTS)]
    some = cohort.take(thinned)
    for covariate, column in zip(covariates, values, strict=True):
        nominal = covariate.kind == "nominal"
        if _follows_time(column[thinned], some, nominal, by_order=not _is_row_key(column)):
            yield covariate.name, "the follow-up time itself"
        elif _gives_flag(column, cohort.event, nominal):
            yield covariate.name, "the event itself"
        elif cohort.dropout is not None and _gives_flag(column, cohort.dropout, nominal):
            yield covariate.name, "the drop-out flag itself"
        else:
            subjects = _recorded_only_for(column, cohort.event)
            if subjects:
                yield covariate.name, f"part of the outcome, since only subjects {subjects} have a value"


def _is_row_key(column: np.ndarray) -> bool:
    """Whether a column holds whole numbers that rise from row to row.

    In a file that is sorted by time, such a column rises with the time. It is reported as an identifier instead.
    """
    return bool((column[1:] > column[:-1]).all() and (column == np.rint(column)).all())


def _follows_time(column: np.ndarray, cohort: Cohort, nominal: bool, by_order: bool) -> bool:
    """Whether a column is the follow-up time in some unit. The subjects must be sorted by time.

    With `by_order`, the time on any monotone scale or in classes counts too.
    """
    present = ~np.isnan(column)
    column = column[present]
    time = cohort.time[present]
    if len(column) < 20 or np.ptp(time) == 0:
        return False
    _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
    if nominal:
        if len(counts) > len(column) / 4:
            return False
        # Each label is replaced by its subjects' mean time, which puts the labels in order.
        column = np.bincount(level, time / time.max())[level] / counts[level]
    elif len(counts) > 10 and np.corrcoef(column / np.abs(column).max(), time / time.max())[0, 1] > 0.999:
        return True
    # Subjects who share the commonest value or time are in order whatever the column is, so they tell nothing.
    ties = np.unique(time, return_counts=True)[1]
    telling = len(column) - max(counts.max(), ties.max())
    fewest = 20
    slips = _SLIPS
    if len(counts) == 2:
        # A strong binary predictor may almost part the early times from the late, so more evidence is needed.
        fewest = 30
        slips = 0.0
    if not by_order or telling < fewest or len(ties) <= 10:
        return False
    rises = nominal or level[: len(level) // 2].mean() <= level.mean()
    signed = column if rises else -column
    order = np.lexsort((signed, time))
    misplaced = signed[order] != np.sort(signed)
    event = cohort.event[present][order]
    # The year of entry fixes the follow-up of the censored, but not that of the events.
    return bool(misplaced.sum() <= slips * telling and misplaced[event].sum() <= event.sum() / 4)


def _gives_flag(column: np.ndarray, flag: np.ndarray, nominal: bool) -> bool:
    """Whether a column has few values, each of which goes with one value of the flag.

    Being missing may count as one of the column's values.
    """
    most = 6
    if nominal:
        most = max(6, len(column) // 4)
    if len(column) < 20 or len(np.unique(column[:100])) > most + 1:
        return False
    levels, level = np.unique(column, return_inverse=True)
    known = ~np.isnan(levels)
    if known.sum() > most:
        return False
    table = np.bincount(2 * level + flag, minlength=2 * len(levels)).reshape(-1, 2)
    # The table of levels by flag is judged with its row of missing values, and then without it.
    for counts in (table, table[known]):
        rarer_flag = counts.sum(axis=0).min()
        disagreeing = counts.min(axis=1).sum()
        if rarer_flag >= 5 and counts.sum() >= 20 and disagreeing <= _SLIPS * rarer_flag:
            return True
    return False


def _recorded_only_for(column: np.ndarray, event: np.ndarray) -> str | None:
    """A phrase for the subjects who alone have a value: those with the event or those without it. Otherwise None.

    A cause of death and a reason for leaving are such columns. The pattern counts only if its chance under values that
    are missing at random is below one in a million.
    """
    present = ~np.isnan(column)
    for subjects, flag in (("with the event", event), ("without the event", ~event)):
        chance = flag.mean() ** present.sum()
        if chance < 1e-6 and flag[present].all():
            return subjects
    return None
