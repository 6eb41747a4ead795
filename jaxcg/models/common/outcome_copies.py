"""Covariates that were made from the outcome. They predict it well, and are not known of a new subject."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcg.models.common.covariates import Covariate
from jaxcg.runtime.checks.cohort import Cohort

_MOST_SUBJECTS = 1000  # show a copy of the time as well as all would
_SLIPS = 0.05  # the share of subjects in which a copy may disagree


def outcome_copies(covariates: Sequence[Covariate], values: np.ndarray, cohort: Cohort) -> Iterator[tuple[str, str]]:
    """The name of each such column of an encoded (covariates, subjects) matrix, and what it holds."""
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
        elif subjects := _recorded_only_for(column, cohort.event):
            yield covariate.name, f"part of the outcome, since only subjects {subjects} have a value"


def _is_row_key(column: np.ndarray) -> bool:
    """In a file that is sorted by time it rises with the time, and is reported as an identifier."""
    return bool((column[1:] > column[:-1]).all() and (column == np.rint(column)).all())


def _follows_time(column: np.ndarray, cohort: Cohort, nominal: bool, by_order: bool) -> bool:
    """Whether it is the sorted subjects' time in any unit, or `by_order` also on any scale or in classes."""
    present = ~np.isnan(column)
    column = column[present]
    time = cohort.time[present]
    if len(column) < 20 or np.ptp(time) == 0:
        return False
    _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
    if nominal:
        if len(counts) > len(column) / 4:
            return False
        column = np.bincount(level, time / time.max())[level] / counts[level]  # labels in the order of their times
    elif len(counts) > 10 and np.corrcoef(column / np.abs(column).max(), time / time.max())[0, 1] > 0.999:
        return True
    # Subjects with the commonest value or time are in order whatever the column is.
    ties = np.unique(time, return_counts=True)[1]
    telling = len(column) - max(counts.max(), ties.max())
    # A strong predictor may all but part two groups, so of two values more is asked.
    fewest, slips = (30, 0.0) if len(counts) == 2 else (20, _SLIPS)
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
    """Whether each of its few values goes with one value of the flag. Being missing may be one of them."""
    most = max(6, len(column) // 4) if nominal else 6
    if len(column) < 20 or len(np.unique(column[:100])) > most + 1:
        return False
    levels, level = np.unique(column, return_inverse=True)
    known = ~np.isnan(levels)
    table = np.bincount(2 * level + flag, minlength=2 * len(levels)).reshape(-1, 2)
    return known.sum() <= most and any(
        (rarer := counts.sum(axis=0).min()) >= 5 and counts.sum() >= 20 and counts.min(axis=1).sum() <= _SLIPS * rarer
        for counts in (table, table[known])
    )


def _recorded_only_for(column: np.ndarray, event: np.ndarray) -> str | None:
    """As with a cause of death, or a reason for leaving."""
    present = ~np.isnan(column)
    for subjects, flag in (("with the event", event), ("without the event", ~event)):
        chance = flag.mean() ** present.sum()
        if chance < 1e-6 and flag[present].all():
            return subjects
    return None
