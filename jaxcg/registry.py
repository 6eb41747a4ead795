"""The copula families, the two-sample tests and the schedules, from which flags, configs and messages follow.

Nothing heavy is imported here, so that the command's help is instant.
"""

from collections.abc import Iterable
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, Literal, NamedTuple

# A family is a file of core/copulas/ that holds the class of the same name.
_FILES = iter_modules([str(Path(__file__).parent / "core" / "copulas")])
FAMILIES = tuple(file.name for file in _FILES if file.name not in ("base", "families"))

Schedule = Literal["auto", "stream", "wide", "vmap"]
Of = Literal["survival", "censoring", "dropout"]


class Method(NamedTuple):
    """A two-sample test. Studies run the function of its name in core/replicates.py."""

    label: str
    function: str
    """Its public function. With a copula, that function's module has `results`, which `sensitivity` calls."""
    effect: str = ""
    """What it estimates under an assumed copula, if it assumes one."""
    takes_horizon: bool = False
    draws: str = "permutations"
    """What its null distribution is made of. Only permutations can be stratified."""


TESTS = {
    "l1": Method("L1", "permutation_test", "Signed L1"),
    "rmst": Method("RMST", "rmst_test", "RMST difference", takes_horizon=True),
    "logrank": Method("Logrank", "logrank_test"),
    "bootstrap": Method("Bootstrap L1", "bootstrap_test", "Signed L1", takes_horizon=True, draws="resamples"),
}
DEFAULT_TEST = "l1"
WITH_COPULA = tuple(name for name, test in TESTS.items() if test.effect)
WITH_HORIZON = tuple(name for name, test in TESTS.items() if test.takes_horizon)


def one_of(names: Iterable[str]) -> Any:
    """The type of a flag or a setting that takes one of `names`."""
    return Literal[tuple(names)]
