"""Pickled reports of every format open with their numbers."""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from tests.report.trial import Page, text_of

pytestmark = pytest.mark.skipif(pd.__version__ < "3", reason="an older pandas cannot read pandas 3's pickles")
HERE = Path(__file__).parent
PICKLES = {
    1: HERE.parent / "released" / "0.3.0" / "report.pickle",
    2: HERE.parent / "released" / "0.4.0" / "report.pickle",
    3: HERE / "formats" / "3.pickle",  # This file and 3.json, which is its `to_dict()`, must never change.
}


def opened(version):
    return pickle.loads(PICKLES[version].read_bytes())


@pytest.mark.parametrize("version", PICKLES)
def test_an_opened_report_can_be_pickled_again_and_copied(version):
    report = opened(version)
    assert pickle.loads(pickle.dumps(report)).to_html() == replace(report).to_html() == report.to_html()


def test_format_1_opens_with_its_verdict_withdrawn():
    old = opened(1)
    assert "survives" not in old.to_html() + repr(old) + str(old.to_dict())
    assert "has been withdrawn" in text_of(old)
    assert "0.93 (0.65 to 1.33) p = 0.69" in text_of(old)
    assert Page(old.to_html()).tags.count("svg") == 4


def test_format_2_keeps_the_direction_of_its_page():
    """Its stored ratio is 0.94 for the second arm, and its stored Cox ratio 0.929 for the first."""
    old = opened(2)
    text = text_of(old)
    assert re.search(r"0\.94 \(95% interval 0\.67 to 1\.34\), p = 0\.75 .*? trt = 2 over trt = 1", text)
    assert "+26 time units" in text
    assert "trt = 2 minus trt = 1" in text
    assert "1.08 (0.75 to 1.54) p = 0.69" in text
    assert "shown as they were stored" in text
    assert old.to_html().count('class="region') == 6


def test_format_3_opens_whole():
    report = opened(3)
    assert json.dumps(report.to_dict()) == (HERE / "formats" / "3.json").read_text().strip()
    assert " ".join(report.conclusion.split()) in text_of(report)
    assert "Non-inferiority, as the interval lies below the margin of 1.3." in text_of(report)


def test_a_report_in_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="in a newer format"):
        pickle.loads(pickle.dumps(replace(opened(3), _format=4)))
