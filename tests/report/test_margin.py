"""With `null_hazard_ratio`, the report is about non-inferiority."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxcg
from tests.report.trial import DATA, quick_report, ratio_test, text_of

pytestmark = pytest.mark.filterwarnings("ignore:in the (Cox|permutation)")
CONTROL_FIRST = DATA.assign(group=pd.Categorical(DATA.group, ["placebo", "drug"]))


def threshold_of(report, change):
    return float(re.search(rf"{change} if the \d+ patients who left drug had at \w+ (\S+) times", report.conclusion)[1])


@pytest.fixture(scope="module")
def report():
    return quick_report(CONTROL_FIRST, null_hazard_ratio=1.3, event_label="death")


def test_non_inferiority_is_lost_where_the_upper_limit_reaches_the_margin(report):
    assert report.conclusion.startswith("drug was non-inferior to placebo in the hazard of death, at a margin of 1.3")
    said = threshold_of(report, "Non-inferiority would no longer be shown")
    before, there = (ratio_test(CONTROL_FIRST, 1, ratio).confidence_interval[1] for ratio in (said - 0.01, said))
    assert before < 1.3 < there


def test_the_numbers_are_the_public_functions(report):
    data = CONTROL_FIRST
    assert report.estimates.pvalue[0] == pytest.approx(ratio_test(data, 1, 1, null_hazard_ratio=1.3).pvalue)
    tipping = jaxcg.tipping_point(data.time, data.event, data.group, [0], dropout=data.dropout, null_hazard_ratio=1.3)
    assert_frame_equal(report.thresholds.drop(columns="measure"), tipping.thresholds)
    assert report.to_dict()["null_hazard_ratio"] == 1.3
    assert "null_hazard_ratio=1.3, event_label='death'" in report.command


def test_the_cox_check_tests_the_margin_too(report):
    at_its_limit = quick_report(CONTROL_FIRST, null_hazard_ratio=report.table.hazard_ratio_upper[0])
    assert at_its_limit.table.hazard_ratio_pvalue[0] == pytest.approx(0.05)


def test_the_sliders_and_the_one_map_are_about_the_margin(report):
    text, source = text_of(report), report.to_html()
    assert "Non-inferiority, as the interval lies below the margin of 1.3." in text
    assert "significantly higher hazard" not in text
    assert ('id="map-hazard_ratio"' in source, 'id="map-rmst"' in source) == (True, False)
    assert 'id="disagree"' not in source


@pytest.mark.slow
@pytest.mark.parametrize("margin", [1.1, 1.6], ids=["beyond the margin", "around the margin"])
def test_without_non_inferiority_the_thresholds_are_those_that_would_show_it(margin):
    found = quick_report(null_hazard_ratio=margin)
    assert found.conclusion.startswith("placebo was not shown to be non-inferior to drug")
    said = threshold_of(found, "Non-inferiority would be shown")
    before, there = (ratio_test(DATA, ratio, 1).confidence_interval[1] for ratio in (said - 0.01, said))
    assert there < margin < before
    # A lower hazard in the drug's drop-outs only moves the ratio further from non-inferiority.
    assert np.isnan(found.thresholds.query("direction1 == -1 and direction2 == 0").tau.item())


def test_a_margin_below_1_is_for_the_lower_limit(report):
    found = quick_report(null_hazard_ratio=1 / 1.3, event_label="recovery")
    assert found.conclusion.startswith("placebo was non-inferior to drug in the hazard of recovery")
    assert threshold_of(found, "no longer be shown") == threshold_of(report, "no longer be shown")
