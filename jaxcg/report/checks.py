"""Two checks of the answer, at taus that both groups share: the RMST's permutation test, and the Cox model."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcg.inference.sensitivity import SensitivityResult, sensitivity
from jaxcg.models.cox.sensitivity import cox_sensitivity
from jaxcg.report.findings import Findings
from jaxcg.report.phrases import Phrases, ratio_text, tau_text
from jaxcg.runtime.checks.cohort import Cohort
from jaxcg.runtime.checks.frames import as_pandas
from jaxcg.runtime.checks.groups import Labels
from jaxcg.runtime.checks.values import as_vector
from jaxcg.runtime.wording import warn

# A check's warnings begin with these words, by which the page sets them beside that check.
PERMUTATION_CHECK = "in the permutation check, "
COX_CHECK = "in the Cox model's check, "

# A permutation p must lie this many standard errors beyond alpha to disagree. Chance alone rarely carries it so far.
_MONTE_CARLO_ERRORS = 2
_RATIO_COLUMNS = {
    "hazard_ratio": "hazard_ratio",
    "lower": "hazard_ratio_lower",
    "upper": "hazard_ratio_upper",
    "pvalue": "hazard_ratio_pvalue",
}


@contextmanager
def _warnings_of(check: str) -> Iterator[None]:
    """Raise the warnings of a check again, in words that fit the page."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        for found in caught:
            # The page has taken this advice already.
            advice = "To compare two groups, use hazard_ratio_test, which needs"
            warn(check + str(found.message).replace(advice, "The report's answer needs"), found.category)


def run_permutations(data: Cohort, taus: Float[np.ndarray, " taus"], family: str, **options: Any) -> SensitivityResult:
    """The RMST's permutation test. The `options` are those of `sensitivity`."""
    arms = pd.Categorical.from_codes(data.group, data.labels)
    with _warnings_of(PERMUTATION_CHECK):
        return sensitivity(
            data.time,
            data.event,
            arms,
            taus,
            family,
            method="rmst",
            dropout=data.dropout,
            strata=data.stratum,
            **options,
        )


def run_cox(
    found: Findings,
    X: pd.DataFrame,
    outcome: Cohort,
    strata: Labels | None,
    taus: Float[np.ndarray, " taus"],
    family: str,
    **options: Any,
) -> tuple[pd.DataFrame | None, str | None]:
    """The rows of the group, which is the last column of X; or else why there are none.

    `outcome` and `strata` are in the order of X, and the `options` are those of `cox_sensitivity`.
    """
    if 0 in found.events(found.ratio):
        return None, found.obstacle(found.ratio)  # The answer has said so, and no advice could help.
    y = pd.DataFrame({"time": outcome.time, "event": outcome.event}, X.index)
    if strata is not None:
        # The strata come last, so that `dropout_features` may give the other columns by their positions.
        name = "stratum"
        while name in X:
            name += "_"
        X = X.assign(**{name: _stratum_codes(strata)})
        options["strata"] = [name]
    try:
        with _warnings_of(COX_CHECK):
            table = cox_sensitivity(X, y, taus, family, outcome.dropout, **options).table
    except ValueError as error:
        refusal = found.obstacle(found.ratio) or str(error)
        warn(f"{COX_CHECK}there is no hazard ratio: {refusal}")
        return None, refusal
    return table.tail(len(taus)), None


def _stratum_codes(strata: Labels) -> Int[np.ndarray, " n"]:
    """A number for each subject's stratum, in the user's order. The strata have been checked."""
    table = as_pandas(strata)
    if not isinstance(table, pd.DataFrame):
        return pd.factorize(as_vector("strata", strata))[0]
    codes = [pd.factorize(column)[0] for _, column in table.items()]
    return np.unique(np.transpose(codes), axis=0, return_inverse=True)[1].ravel()


def checks_table(permutation: SensitivityResult, cox: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each tau, with the first group against the second."""
    table = permutation.table[["tau", "effect", "lower", "upper", "pvalue", "significant"]]
    table = table.rename(columns={"effect": "difference"})
    for name, column in _RATIO_COLUMNS.items():
        table[column] = np.nan if cox is None else cox[name].to_numpy()
    return table


def permutation_rows(table: pd.DataFrame, words: Phrases, lead: int, draws: int | None) -> list[tuple[str, str, str]]:
    """The estimate, the interval and p at each tau, for the leading arm. `draws` is None if the test is exact."""
    rows = []
    for row in table.itertuples():
        difference, lower, upper = row.difference, row.lower, row.upper
        if lead == 1:
            difference, lower, upper = -difference, -upper, -lower
        interval = ""
        if math.isfinite(upper - lower):
            interval = words.lengths(lower, upper)
        if math.isnan(row.pvalue):
            p = ""
        elif draws is None:
            p = words.p(row.pvalue)
        else:
            p = words.random_p(row.pvalue, draws)
        rows.append((words.difference(difference), interval, p))
    return rows


def cox_rows(table: pd.DataFrame, words: Phrases, lead: int) -> list[tuple[str, str, str]]:
    """The Cox model's ratio, interval and p at each tau, for the leading arm. A tau without a fit has empty texts."""
    rows = []
    for ratio, lower, upper, pvalue in table[list(_RATIO_COLUMNS.values())].to_numpy():
        if np.isnan(pvalue):
            rows.append(("", "", ""))
            continue
        if lead == 1:
            with np.errstate(divide="ignore"):
                ratio, lower, upper = 1 / ratio, 1 / upper, 1 / lower
        rows.append((ratio_text(ratio, is_limit=False), f"{ratio_text(lower)} to {ratio_text(upper)}", words.p(pvalue)))
    return rows


def permutation_verdicts(permutation: SensitivityResult) -> Float[np.ndarray, " taus"]:
    """Each tau gets a `Result`'s verdict, or NaN if Monte Carlo error or too few permutations leave it open."""
    table, alpha, draws = permutation.table, permutation.alpha, permutation.n_permutations
    is_open = np.isinf(table["upper"]) | table["pvalue"].isna()
    if not permutation.exact:
        error = np.maximum(table["pvalue_se"], math.sqrt(alpha * (1 - alpha) / draws))
        is_open |= (table["pvalue"] - alpha).abs() <= _MONTE_CARLO_ERRORS * error
    return np.where(is_open, np.nan, np.sign(table["effect"]) * table["significant"])


def cox_verdicts(table: pd.DataFrame, alpha: float) -> Float[np.ndarray, " taus"]:
    """Each tau gets a `Result`'s verdict from the Cox model, or NaN if that has no fit."""
    pvalue = table["hazard_ratio_pvalue"]
    return np.where(pvalue.isna(), np.nan, np.sign(1 - table["hazard_ratio"]) * (pvalue <= alpha))


def compare_with_answer(
    found: Findings, permutation: SensitivityResult, table: pd.DataFrame, is_adjusted: bool
) -> tuple[list[str], dict[str, Any]]:
    """What the answer must say of the checks, and for each check the answer's own numbers and where the two differ."""
    taus = table["tau"].tolist()
    draws = None if permutation.exact else permutation.n_permutations
    checks = {
        "permutation": (
            "The permutation test of the RMST",
            found.rmst,
            permutation_verdicts(permutation),
            permutation_rows(table, found.words, found.lead, draws),
        ),
        "cox": (
            "The adjusted Cox model" if is_adjusted else "The Cox model",
            found.ratio,
            cox_verdicts(table, permutation.alpha),
            cox_rows(table, found.words, found.lead),
        ),
    }
    cautions = []
    beside = {}
    for name, (title, measure, verdicts, rows) in checks.items():
        own = [measure.at(tau, tau) for tau in taus]
        # Where the answer draws no conclusion, a check has none to contradict.
        is_compared = found.is_sound(measure)
        differs = [
            is_compared and not math.isnan(verdict + result.pvalue) and bool(verdict != result.verdict)
            for verdict, result in zip(verdicts.tolist(), own, strict=True)
        ]
        beside[name] = {"answer": [found.estimate(measure, result) for result in own], "differs": differs}
        if any(differs):
            # Independent drop-out is what the answer opens with, so it is quoted before any other tau.
            at = min(np.flatnonzero(differs).tolist(), key=lambda row: abs(taus[row]))
            theirs = f"{_finding(found, int(verdicts[at]))} ({rows[at][2]})"
            ours = f"{_finding(found, own[at].verdict)} ({found.words.p(own[at].pvalue)})"
            cautions.append(_disagreement(found, title, taus, differs, at, f"{theirs}, where the answer finds {ours}"))
    if found.data.event.any() and not found.is_sound(found.rmst):
        p = checks["permutation"][3][taus.index(0)][2]
        cautions.append(
            f"The permutation test of the RMST, among the checks below, needs no normal approximation. It gives {p} "
            "if drop-out was independent."
        )
    return cautions, beside


def _finding(found: Findings, verdict: int) -> str:
    if verdict == 0:
        return "no significant difference"
    return f"{found.words.names[int(verdict < 0)]} significantly better"


def _disagreement(
    found: Findings, title: str, taus: Sequence[float], differs: Sequence[bool], at: int, contrast: str
) -> str:
    opening = f"A check disagrees. {title}"
    if not any(found.dropouts):
        return f"{opening} finds {contrast}."
    assumption = "if drop-out was independent"
    if taus[at] != 0:
        assumption = f"if the drop-outs of both groups were {found.strength(taus[at]).replace(', ', ', with ', 1)}"
    text = f"{opening} finds {contrast}, {assumption}."
    if sum(differs) == 1:
        return text
    stretches = []
    for is_different, rows in groupby(zip(differs, taus, strict=True), lambda row: row[0]):
        first, *others = (tau_text(tau) for _, tau in rows)
        if is_different:
            stretches.append(f"{first} to {others[-1]}" if others else first)
    return f"{text} The two differ at a shared tau of {' and '.join(stretches)}."
