"""The tests of groups, a file each, and their warnings."""

__all__ = [
    "base",
    "bootstrap",
    "choice",
    "few_events",
    "groups",
    "hazard_ratio",
    "l1",
    "least_p",
    "logrank",
    "rmst",
    "rmst_wald",
    "unequal_censoring",
    "untestable",
]

# Each test is the class TEST in the file of its name. None is imported here, so that the command's help starts quickly.
TESTS = ("l1", "rmst", "logrank", "bootstrap", "rmst_wald", "hazard_ratio")
DEFAULT_TEST = "hazard_ratio"
