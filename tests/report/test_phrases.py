"""Names, units and numbers as the page writes them."""

import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcg
from jaxcg.report.phrases import (
    MINUS,
    Phrases,
    cross_ratio_of,
    event_of_coding,
    full_names,
    label_of_column,
    ratio_text,
    short_names,
    unit_of,
)
from jaxcg.report.pictures import round_ticks


def words(alpha=0.05):
    return Phrases(["drug", "placebo"], "months", alpha, scale=2.0, has_flags=True)


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [
        (0.04995, "p = 0.04995"),
        (0.0504, "p = 0.0504"),
        (0.05, "p = 0.050"),
        (0.00999, "p = 0.010"),
        (0.6857, "p = 0.69"),
        (1.0, "p = 1.00"),
        (0.0, "p < 0.0001"),
    ],
)
def test_p_values(pvalue, text):
    assert words().p(pvalue) == text


@given(st.sampled_from([0.001, 0.01, 0.025, 0.05, 0.1]), st.floats(-8, -0.1), st.sampled_from([-1, 1]))
def test_a_printed_p_lies_on_its_own_side_of_alpha(alpha, exponent, side):
    shown = float(words(alpha).p(alpha * (1 + side * 10**exponent)).split()[-1])
    assert (shown - alpha) * side > 0


@pytest.mark.parametrize(("draws", "bound"), [(1000, "0.001"), (199, "0.005"), (50, "0.02"), (200_000, "0.000005")])
def test_the_least_random_p_is_rounded_up(draws, bound):
    assert words().random_p(1 / (draws + 1), draws) == f"p \N{LESS-THAN OR EQUAL TO} {bound}"


@given(st.floats(-8, -0.1), st.sampled_from([-1, 1]))
def test_a_printed_limit_lies_on_its_own_side_of_no_difference(exponent, side):
    gap = side * 10**exponent
    assert (float(ratio_text(1 + gap)) - 1) * side > 0
    assert float(words().length(gap, is_limit=True).replace(MINUS, "-")) * side > 0


def test_a_limit_that_is_0_but_for_rounding_is_short():
    assert words().lengths(-1e-15, 1.5) == "0.00 to 1.50"


@pytest.mark.parametrize(("tau", "text"), [(0.5, "3"), (0.2, "1.5"), (0.9, "19"), (-0.9, "0.053"), (0.001, "1.002")])
def test_cross_ratios(tau, text):
    assert cross_ratio_of(tau) == text


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["Drug", "Placebo"], ["Drug", "Placebo"]),
        (["1", "3"], ["arm = 1", "arm = 3"]),
        (["False", "True"], ["arm = False", "arm = True"]),
        (["A", "B"], ["arm = A", "arm = B"]),
        (["0", "10 mg"], ["arm = 0", "arm = 10 mg"]),
        (["two\n\nlines", "\u85ac"], ["two lines", "\u85ac"]),
        (["drug", "drug "], ["'drug'", "'drug '"]),
    ],
)
def test_names(labels, names):
    assert full_names(labels, "arm") == names


@pytest.mark.parametrize(
    ("column", "unit"),
    [
        ("Months", "months"),
        ("OS_MONTHS", "months"),
        ("Time (days)", "days"),
        ("followUpYears", "years"),
        ("days_to_second_relapse", "days"),
        ("time", "time units"),
        ("AVAL", "time units"),
        ("time to second relapse", "time units"),
        ("survival_5_year", "time units"),
    ],
)
def test_the_unit_in_a_columns_name(column, unit):
    assert unit_of(label_of_column(column)) == unit


@pytest.mark.parametrize(
    ("values", "options", "label"),
    [
        (["Died", "Alive", "Alive"], {"event_value": "Died"}, "Died"),
        (
            ["Died", "Crohn's", "Well"],
            {"censored_value": "Well", "event_value": ["Died", "Crohn's"]},
            "Crohn's or Died",
        ),
        ([2, 1, 1], {"event_value": 2}, "state = 2"),
        ([1, 0, 0], {}, "state"),
        ([True, False, False], {}, "state"),
        (["yes", "no", "no"], {}, "state"),
        (["yes", "no", "no"], {"event_value": "no"}, "state = no"),
    ],
)
def test_the_event_in_a_coding(values, options, label):
    data = jaxcg.read_outcome(pd.DataFrame({"days": [1, 2, 3], "state": values}), time="days", event="state", **options)
    assert event_of_coding(data.attrs["event_coding"]) == label


WORDS = st.lists(st.sampled_from(["Group A", "Group B", "(nivolumab", "3 mg/kg,", "plus", "x" * 45]), min_size=1)


@given(st.lists(WORDS.map(" ".join), min_size=2, max_size=2, unique=True))
def test_a_key_is_a_part_of_its_own_name_and_of_no_other(names):
    keys = short_names(names)
    if keys != names:
        for key, own, other in zip(keys, names, names[::-1], strict=True):
            part = key.strip("\N{HORIZONTAL ELLIPSIS}")
            assert (part in own, part in other, len(key) <= 40) == (True, False, True)


@given(st.floats(1e-6, 1e9))
def test_ticks_are_few_and_within_the_axis(end):
    ticks = round_ticks(end)
    assert 3 <= len(ticks) <= 6
    assert ticks[-1] <= end * (1 + 1e-8)
    assert all(re.fullmatch(r"\d\.\d0+e.*", f"{tick:e}") for tick in ticks)
