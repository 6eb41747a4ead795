"""Telling a change in jaxcg's own estimators from a user's edit, in rows that were stored before format 4."""

from collections.abc import Callable
from types import FunctionType, ModuleType

from jaxcg.runtime.users.captures import is_users, reached, words_in

# These now give other errors, intervals and p-values, or no number, but never another estimate.
_SAME_ESTIMATES = {
    *("copula_graphic", "restricted_mean", "confidence_band", "compare_groups", "permutation_test"),
    *("rmst_test", "rmst_wald_test", "bootstrap_test"),
}
# Any number from these may have changed.
_NEW_ESTIMATES = {
    *("hazard_ratio", "hazard_ratio_test", "sensitivity", "tipping_point", "sensitivity_report"),
    *("cox", "CopulaCox", "cox_screen", "cox_sensitivity", "SurvivalTree", "SurvivalForest"),
    *("brier_score", "integrated_brier_score", "cross_validate_tau"),
}


def revised_calls(function: Callable[..., object], has_other_estimate: bool) -> list[str]:
    """Name the functions of jaxcg that the user's function calls, and whose revision can explain its other results."""
    things = [thing for _, thing in reached(function)]
    names = set()
    for thing in things:
        named = thing if hasattr(thing, "__name__") else type(thing)
        home = thing.__name__ if isinstance(thing, ModuleType) else getattr(named, "__module__", None)
        if str(home).partition(".")[0] == "jaxcg":
            names.add(getattr(named, "__name__", ""))
    if names:  # The code can reach jaxcg, so a name in it may be one of jaxcg's attributes.
        names.update(*(words_in(thing) for thing in things if isinstance(thing, FunctionType) and is_users(thing)))
    return sorted(names & (_NEW_ESTIMATES if has_other_estimate else _NEW_ESTIMATES | _SAME_ESTIMATES))
