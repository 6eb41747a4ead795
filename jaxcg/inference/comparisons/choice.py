"""Turning the names and settings that a user gives into `GroupTest` objects."""

from collections.abc import Sequence
from importlib import import_module

from jaxcg.core.statistics.custom import Statistic
from jaxcg.inference.comparisons import TESTS
from jaxcg.inference.comparisons.base import GroupTest
from jaxcg.inference.comparisons.l1 import permutation_test_of, warn_of_identical_statistics
from jaxcg.runtime.wording import either

# The settings' defaults. A setting that has its default counts as not given.
_UNSET = {"horizon": None, "alternative": "two-sided", "margin": 0, "ties": "efron"}


def class_of(name: str) -> type[GroupTest]:
    """Return the class of the test that has this name in `TESTS`."""
    return import_module(f"{__package__}.{name}").TEST


def takers(setting: str) -> list[str]:
    """List the names of the tests that have this setting."""
    return [name for name in TESTS if setting in class_of(name).settings()]


def make_tests(argument: str, methods: Sequence[object], **settings: object) -> list[GroupTest]:
    """Make a test of each name or `Statistic`, with those of the settings that it has.

    A setting that would be silently lost is refused. `argument` is what an error calls the methods.
    """
    tests: list[GroupTest] = []
    for method in methods:
        if isinstance(method, Statistic):
            tests.append(permutation_test_of(method))
        elif not isinstance(method, str) or method not in TESTS:
            raise ValueError(f"{argument} must be among {', '.join(TESTS)}, or a jaxcg.Statistic; got {method!r}")
        elif "horizon" in class_of(method).settings() and settings.get("horizon") is None:
            raise ValueError(f"the {method} test needs a horizon")
        else:
            tests.append(class_of(method).checked(**settings))
    for name, value in settings.items():
        others = [test.name for test in tests if name not in test.settings()]
        # Tests can stand side by side with and without a horizon, but not if they test different hypotheses.
        if name == "horizon":
            is_lost = len(others) == len(tests)
        else:
            is_lost = bool(others)
        if is_lost and name in _UNSET and value is not _UNSET[name] and value != _UNSET[name]:
            raise ValueError(f"{name} belongs to the {either(takers(name))} test; the {others[0]} test takes none")
    with_margin = {test.effect: test.name for test in tests if vars(test).get("margin")}
    if len(with_margin) > 1:
        uses = " and ".join(f"the {effect} of the {name} test" for effect, name in with_margin.items())
        raise ValueError(f"one margin cannot serve both {uses}, whose units differ; run the tests one at a time")
    warn_of_identical_statistics(tests)
    return tests
