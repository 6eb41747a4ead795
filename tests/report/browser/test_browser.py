"""The page in Chromium. Only `make test-browser` runs this, and without a browser it fails."""

import re
import shutil
import warnings

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

import jaxcg
from jaxcg.report.phrases import MINUS
from tests.report.trial import ARMS, DATA, HORIZON, quick_report, report_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxcg.FewEventsWarning")
TIMES = [6, 24]
VERDICTS = {
    "hazard_ratio": {
        1: "A significantly higher hazard in placebo.",
        0: "No significant difference.",
        -1: "A significantly higher hazard in drug.",
    },
    "rmst": {
        1: "A significantly longer event-free time in drug.",
        0: "No significant difference.",
        -1: "A significantly longer event-free time in placebo.",
    },
}
NAMES = {
    "long": ["Drug A 200 mg twice daily for 52 weeks", "Drug A 200 mg for 12 weeks, then drug B for 34 weeks"],
    "unbroken": ["Pembrolizumab_plus_chemotherapy_arm_1", "Placebo_plus_chemotherapy_control_arm"],
    "Japanese": ["新規抗がん剤併用療法群、一日二回経口投与", "プラセボ対照群"],
    "Cyrillic": ["Экспериментальная терапия", "Плацебо-контролируемая группа"],
    "Persian": ["داروی جدید روزانه", "دارونما"],
}


@pytest.fixture(scope="module")
def report():
    return report_of(times=TIMES)


@pytest.fixture(scope="module")
def chromium():
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    assert all(programs), "this test needs Chromium: apt-get install chromium chromium-driver"
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    # A container's root has no sandbox, and little shared memory.
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1100,900"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        yield driver


@pytest.fixture
def browser(chromium, report, tmp_path):
    load(chromium, report.to_html(), tmp_path)
    yield chromium
    chromium.switch_to.default_content()
    chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert chromium.get_log("browser") == []  # a script's error, or a fetch that the page's policy stopped


def load(browser, source, folder):
    path = folder / f"page{len(list(folder.iterdir()))}.html"
    path.write_text(source, encoding="utf-8")
    browser.get(path.as_uri())


def shown(browser, selector):
    return [found for found in browser.find_elements("css selector", selector) if found.is_displayed()]


def text_at(browser, selector):
    return " ".join(found.text for found in shown(browser, selector))


def slide(browser, arm, tau):
    """By the keyboard, from the lowest stop."""
    browser.find_element("id", f"slider{arm}").send_keys(Keys.HOME, *[Keys.ARROW_RIGHT] * round(20 * (tau + 0.9)))


def assert_shows(text, values):
    """Each number of the text is the library's, rounded to the digits shown."""
    text = text.replace(MINUS, "-").replace("95% interval", "").replace("not reached", "nan")
    numbers = re.findall(r"(< )?([-+]?\d+\.?(\d*)|nan)", text)
    for (is_bound, number, decimals), value in zip(numbers, values, strict=True):
        if is_bound:
            assert value < float(number)
        else:
            assert float(number) == pytest.approx(value, abs=0.501 * 10 ** -len(decimals), nan_ok=True)


def curve_of(arm, tau):
    own = DATA[DATA.group == ["drug", "placebo"][arm]]
    return jaxcg.copula_graphic(own.time, own.event, jaxcg.Clayton(tau=tau), dropout=own.dropout)


def check_measures(browser, taus):
    copulas = tuple(jaxcg.Clayton(tau=tau) for tau in taus)
    ratio = jaxcg.hazard_ratio_test(*ARMS, copulas, DATA.dropout)
    numbers = [ratio.hazard_ratio, *ratio.confidence_interval, ratio.pvalue]
    assert_shows(text_at(browser, "#hazard_ratio .numbers"), numbers)
    pairs = jaxcg.tipping_point(*ARMS, sorted(set(taus)), horizon=HORIZON, dropout=DATA.dropout).table
    rmst = pairs.set_index(["tau1", "tau2"]).loc[tuple(taus)]
    assert_shows(text_at(browser, "#rmst .numbers"), rmst[["difference", "lower", "upper", "pvalue"]])

    verdicts = []
    for measure, pvalue, effect in [
        ("hazard_ratio", ratio.pvalue, ratio.log_hazard_ratio),
        ("rmst", rmst.pvalue, rmst.difference),
    ]:
        verdicts.append(int(np.sign(effect)) if pvalue <= 0.05 else 0)
        assert text_at(browser, f"#{measure} [data-verdict]") == VERDICTS[measure][verdicts[-1]]
    assert bool(shown(browser, "#disagree")) == (verdicts[0] != verdicts[1])


def check_summaries(browser, taus):
    for arm, tau in enumerate(taus):
        curve = curve_of(arm, tau)
        median, *rates = shown(browser, f".summary{arm}")
        limits = curve.quantile_interval(0.5)
        assert_shows(median.text, [curve.median()] if np.isnan(limits[0]) else [curve.median(), *limits])
        for cell, time in zip(rates, TIMES, strict=True):
            assert_shows(cell.text, 100 * np.array([curve(time), *curve.confidence_interval(time)]))


# The screen's coordinates of a path's corners, and of the middle of each visible element.
CORNERS = """
const matrix = arguments[0].getScreenCTM();
return arguments[1].map(([x, y]) => new DOMPoint(x, y).matrixTransform(matrix)).map((point) => [point.x, point.y]);
"""
MIDDLES = """
return [...document.querySelectorAll(arguments[0])].map((part) => part.getBoundingClientRect())
  .filter((box) => box.width || box.height).map((box) => [box.x + box.width / 2, box.y + box.height / 2]);
"""


def middles(browser, selector):
    return np.array(browser.execute_script(MIDDLES, selector))


def labels(browser, selector):
    return [float(found.text.rstrip("%")) for found in shown(browser, selector)]


def check_curves(browser, taus):
    """The heights of the curves on the screen, read off the axes as they are labelled."""
    across = np.polyfit(labels(browser, "#curves > text"), middles(browser, "#curves > text")[:, 0], 1)
    up = np.polyfit(middles(browser, "#curves .grid")[:, 1], labels(browser, "#curves [data-axis] text"), 1)
    times = np.arange(0, 30, 3)
    for arm, tau in enumerate(taus):
        path = browser.find_element("id", f"curve{arm}")
        corners = [(0, 0), *np.array(re.findall(r"H(\d+)V(\d+)", path.get_dom_attribute("d")), int).tolist()]
        x, y = np.array(browser.execute_script(CORNERS, path, corners)).T
        # Half a pixel is a quarter of the grid's step.
        heights = np.polyval(up, y[np.searchsorted(x, np.polyval(across, times) + 0.5) - 1])
        np.testing.assert_allclose(heights / 100, curve_of(arm, tau)(times), atol=0.002)


def check_markers(browser, taus):
    """Each map's marker is at the taus, and on the colour of its measure's verdict."""
    for measure in ("hazard_ratio", "rmst"):
        browser.execute_script("arguments[0].scrollIntoView({block: 'end'})", *shown(browser, f"#map-{measure}"))
        ((x, y),) = middles(browser, f"#map-{measure} .marker")
        for ticks, axis, place, tau in (("text:not(.left)", 0, x, taus[0]), ("text.left", 1, y, taus[1])):
            ratios = np.array(labels(browser, f"#map-{measure} {ticks}"))
            scale = np.polyfit(middles(browser, f"#map-{measure} {ticks}")[:, axis], (ratios - 1) / (ratios + 1), 1)
            assert np.polyval(scale, place) == pytest.approx(tau, abs=0.015)
        under = "return document.elementsFromPoint(...arguments).filter((part) => part.matches('.region'))[0]"
        region = browser.execute_script(under, x, y).get_dom_attribute("class").split()[1]
        verdict = {"arm0": 1, "arm1": -1, "neither": 0}[region]
        assert text_at(browser, f"#{measure} [data-verdict]") == VERDICTS[measure][verdict]


def check_all(browser, taus):
    check_measures(browser, taus)
    check_summaries(browser, taus)
    check_curves(browser, taus)
    check_markers(browser, taus)


@pytest.mark.parametrize("taus", [(0.0, 0.0), (0.5, 0.0), (0.2, -0.5), (-0.85, 0.85), (0.85, -0.85)], ids=str)
def test_both_sliders_show_the_librarys_numbers(browser, taus):
    for arm, tau in enumerate(taus):
        slide(browser, arm, tau)
    check_all(browser, taus)


def test_each_slider_is_labelled_in_plain_words(browser):
    slide(browser, 0, 0.5)
    slide(browser, 1, -0.5)
    first, second = shown(browser, "input")
    assert first.accessible_name.startswith("Drop-outs of drug")
    assert second.accessible_name.startswith("Drop-outs of placebo")
    assert first.get_dom_attribute("aria-valuetext") == "3 times the hazard"
    assert second.get_dom_attribute("aria-valuetext") == "0.33 times the hazard"
    assert text_at(browser, ".track span") == "Lower hazard Higher Lower hazard Higher"
    assert "who left placebo had 0.33 times the hazard of those who stayed" in text_at(browser, "#assumption")


def test_a_button_returns_to_independent_drop_out(browser):
    slide(browser, 0, 0.5)
    browser.find_element("id", "reset").click()
    check_measures(browser, (0.0, 0.0))


def test_it_reads_without_scripts(browser, report):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    browser.refresh()
    assert shown(browser, "input, button") == []
    assert text_at(browser, "#answer p") == report.conclusion.replace("\n\n", " ")
    assert len(shown(browser, "#thresholds tbody tr")) == 8
    assert len(shown(browser, "#cox-check tbody tr")) == len(report.table)
    check_all(browser, (0.0, 0.0))


def test_the_tables_for_one_arm_hold_what_its_slider_shows(browser):
    slide(browser, 1, 0.5)
    (row,) = [row for row in shown(browser, "#one-arm1 tr") if row.text.startswith("3 times")]
    on_cards = re.findall(r"\d\.\d+", text_at(browser, ".numbers"))
    assert re.findall(r"\d\.\d+", row.text) == on_cards


def test_paper_has_the_assumption_and_the_pictures_but_no_controls(browser):
    slide(browser, 0, 0.5)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert shown(browser, "input, button") == []
    assert "who left drug had 3 times the hazard" in text_at(browser, "#assumption")
    assert len(shown(browser, ".frame > svg")) == 3


# The height on the screen of each visible piece of text, and how far it reaches to either side.
TEXTS = """
const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
const boxes = [];
while (walker.nextNode()) {
  const range = document.createRange();
  range.selectNode(walker.currentNode);
  if (walker.currentNode.data.trim()) boxes.push(...range.getClientRects());
}
return boxes.filter((box) => box.width).map((box) => [box.height, box.left, box.right]);
"""


@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
def test_a_phone_shows_all_text_whole_and_large_enough(browser, tmp_path, names):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    data = DATA.assign(group=DATA.group.map(dict(zip(["drug", "placebo"], names, strict=True))))
    load(browser, quick_report(data).to_html(), tmp_path)
    heights, lefts, rights = np.array(browser.execute_script(TEXTS)).T
    assert heights.min() >= 13
    assert 0 <= lefts.min() < rights.max() <= 360
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert browser.find_element("id", "controls").size["height"] < 740 / 3
    for name in names:
        assert name in text_at(browser, "#answer")


# The words of the page that are drawn on more than one line.
BROKEN = """
const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
const broken = [];
while (walker.nextNode()) {
  for (const word of walker.currentNode.data.matchAll(/[A-Za-z]+/g)) {
    const range = document.createRange();
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    if (range.getClientRects().length > 1) broken.push(word[0]);
  }
}
return broken;
"""


def test_a_phone_breaks_no_drugs_name(browser, tmp_path):
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    data = DATA.assign(group=DATA.group.map({"drug": "Pembrolizumab", "placebo": "Cyclophosphamide"}))
    load(browser, quick_report(data).to_html(), tmp_path)
    assert browser.execute_script(BROKEN) == []
    assert browser.execute_script("return document.documentElement.scrollWidth") == 390


def test_the_arms_differ_without_colour(browser):
    def grey(selector, name):
        red_green_blue = re.findall(r"\d+", shown(browser, selector)[0].value_of_css_property(name))[:3]
        return np.dot([0.3, 0.59, 0.11], np.array(red_green_blue, float))

    dashes = [shown(browser, f"#curve{arm}")[0].value_of_css_property("stroke-dasharray") for arm in (0, 1)]
    assert dashes[0] == "none" != dashes[1]
    assert min(np.diff([grey(f".patch.{kind}", "background-color") for kind in ("arm0", "arm1", "neither")])) > 30


def test_a_slider_says_why_it_has_no_number(browser, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        load(browser, quick_report(strata=DATA.index % 30).to_html(), tmp_path)
    assert shown(browser, "#hazard_ratio .untested") == []
    slide(browser, 0, 0.9)
    assert text_at(browser, "#hazard_ratio .numbers, #hazard_ratio [data-verdict], #disagree") == ""
    assert "no number under this assumption, since the 30 strata" in text_at(browser, "#hazard_ratio .untested")


def open_in_a_notebook(browser, report, folder):
    load(browser, f"<meta charset=utf-8><h1>Notebook</h1>{report._repr_html_()}", folder)
    browser.switch_to.frame(0)


def test_the_sliders_work_in_a_notebooks_frame(browser, report, tmp_path):
    open_in_a_notebook(browser, report, tmp_path)
    slide(browser, 0, 0.75)
    check_measures(browser, (0.75, 0.0))


def test_a_link_scrolls_within_a_notebooks_frame(browser, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        open_in_a_notebook(browser, quick_report(DATA.assign(event=False)), tmp_path)
    browser.find_element("css selector", "a[href='#warnings']").click()
    WebDriverWait(browser, 10).until(lambda browser: browser.execute_script("return scrollY") > 0)
    top = browser.execute_script("return document.getElementById('warnings').getBoundingClientRect().top")
    assert -1 <= top < 700
