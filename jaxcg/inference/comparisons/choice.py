"""Turning the names and settings that a user gives into `GroupTest` objects."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import numpy as np

from jaxcg.core.statistics.custom import Statistic
from jaxcg.inference.comparisons import TESTS
from jaxcg.inference.comparisons.base import GroupTest
from jaxcg.inference.comparisons.l1 import permutation_test_of, refuse_identical_statistics
from jaxcg.runtime.wording import either

# The settings' defaults. A setting that has its default counts as not given.
_UNSET: dict[str, Any] = {
    "horizon": None,
    "alternative": "two-sided",
    "margin": 0,
    "null_hazard_ratio": 1,
    "ties": "efron",
    "assume_equal_censoring": False,
}
_NULLS = {"margin", "null_hazard_ratio"}  # the effect under the null, of the RMST and of the hazard ratio


def class_of(name: str) -> type[GroupTest]:
    """Return the class of the test that has this name in `TESTS`."""
    return import_module(f"{__package__}.{name}").TEST


def takers(setting: str) -> list[str]:
    """List the names of the tests that have this setting."""
    return [name for name in TESTS if setting in class_of(name).settings()]


def refuse_setting(name: str, test: str) -> NoReturn:
    """Refuse a setting that the named test does not have, and say where it belongs."""
    message = f"{name} belongs to the {either(takers(name))} test; the {test} test takes none"
    if name == "margin" and test == "hazard_ratio":
        message += ". Give a hazard ratio's margin as null_hazard_ratio, such as 1.3: the ratio, and not its logarithm"
    raise ValueError(message)


def make_tests(argument: str, methods: Sequence[object], **settings: Any) -> list[GroupTest]:
    """Make a test of each name or `Statistic`, with those of the settings that it has.

    A setting that would be silently lost is refused. `argument` is what an error calls the methods.
    """
    tests: list[GroupTest] = []
    for method in methods:
        if isinstance(method, Statistic):
            tests.append(permutation_test_of(method, settings.get("assume_equal_censoring", False)))
        elif not isinstance(method, str) or method not in TESTS:
            raise ValueError(f"{argument} must be among {', '.join(TESTS)}, or a jaxcg.Statistic; got {method!r}")
        elif "horizon" in class_of(method).settings() and settings.get("horizon") is None:
            raise ValueError(f"the {method} test needs a horizon")
        else:
            tests.append(class_of(method).checked(**settings))
    given = {name for name in settings.keys() & _UNSET.keys() if not np.array_equal(settings[name], _UNSET[name])}
    for name in sorted(given):
        others = [test for test in tests if name not in test.settings()]
        if len(others) < len(tests):
            # Tests can stand side by side with and without a horizon, but not if they test different hypotheses. Two
            # tests of non-inferiority count as one hypothesis if each has its own null.
            if name == "horizon":
                continue
            if name in _NULLS:
                others = [test for test in others if not given & _NULLS & set(test.settings())]
        if others:
            refuse_setting(name, others[0].name)
    refuse_identical_statistics(tests)
    return tests
