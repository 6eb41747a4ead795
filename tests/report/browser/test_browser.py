"""The page in Chromium. Only `make test-browser` runs this, and without a browser it fails."""

import re
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import Keys

import jaxcg
from tests.report.trial import DATA, HORIZON, expected, report_of


@pytest.fixture(scope="module")
def report():
    return report_of()


@pytest.fixture
def browser(report, tmp_path):
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    assert all(programs), "this test needs Chromium: apt-get install chromium chromium-driver"
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    # A container's root has no sandbox, and little shared memory.
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1100,900"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    report.save(tmp_path / "report.html")
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        driver.get((tmp_path / "report.html").as_uri())
        yield driver
        assert driver.get_log("browser") == []  # a script's error, or a fetch that the page's policy stopped


def shown(browser, selector):
    return [found for found in browser.find_elements("css selector", selector) if found.is_displayed()]


def press(browser, *keys):
    webdriver.ActionChains(browser).send_keys(*keys).perform()


def check_numbers(browser, tau):
    """Each number is the library's, rounded to the digits shown."""
    text = " ".join(found.text for found in shown(browser, ".difference, .ratio")).replace("\N{MINUS SIGN}", "-")
    numbers = re.findall(r"(< )?([-+]?\d+\.?(\d*))", text.replace("95%", ""))
    for (is_bound, number, decimals), value in zip(numbers, expected(tau), strict=True):
        assert value < float(number) if is_bound else abs(float(number) - value) <= 0.501 * 10 ** -len(decimals)


def check_curves(browser, tau):
    """The heights of the visible curves, on the scale that the axis's ticks give."""
    ticks = [float(tick.get_dom_attribute("y")) for tick in browser.find_elements("css selector", "#curves use")]
    zero, one = ticks[-6], ticks[-1]
    for path, (_, arm) in zip(shown(browser, "#curves [data-step] path"), DATA.groupby("group"), strict=True):
        x, y = np.array(re.findall(r"[ML] (\S+) (\S+)", path.get_dom_attribute("d")), float).T
        times = np.linspace(0, HORIZON, 11)
        heights = y[np.searchsorted(x, np.linspace(x[0], x[-1], 11) + 1e-3) - 1]
        curve = jaxcg.copula_graphic(arm.time, arm.event, jaxcg.Clayton(tau=tau), dropout=arm.dropout)
        np.testing.assert_allclose((heights - zero) / (one - zero), curve(times), atol=0.002)


def test_the_keyboard_moves_everything(browser):
    press(browser, Keys.TAB)
    slider = browser.switch_to.active_element
    assert slider.aria_role == "slider" and slider.accessible_name.startswith("Assumed tau")
    for keys, tau, meaning in [
        ([Keys.HOME], 0, "the same hazard"),
        ([Keys.ARROW_RIGHT] * 10, 0.5, "has 3 times the hazard"),
        ([Keys.END], 0.75, "has 7 times the hazard"),
        ([Keys.ARROW_LEFT] * 11, 0.2, "has 1.5 times the hazard"),
    ]:
        press(browser, *keys)
        assert slider.get_dom_attribute("aria-valuetext") == f"tau {tau}"
        assert [meaning in found.text for found in shown(browser, ".meaning")] == [True]
        check_numbers(browser, tau)
        check_curves(browser, tau)


def test_it_reads_without_scripts(browser, report):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    browser.refresh()
    assert not shown(browser, "#slider") and shown(browser, "#answer")[0].text == report.conclusion
    assert len(shown(browser, "#taus tbody tr")) == len(report.table)
    tau = float(shown(browser, "#readout h3")[0].text.split()[-1])
    check_numbers(browser, tau)
    check_curves(browser, tau)


def test_it_fits_a_phone_and_paper(browser):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert not shown(browser, "#slider") and len(shown(browser, "svg")) == 4


def test_the_slider_works_in_a_notebooks_frame(browser, report, tmp_path):
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{report._repr_html_()}", encoding="utf-8")
    browser.get((tmp_path / "notebook.html").as_uri())
    browser.switch_to.frame(0)
    browser.find_element("id", "slider").send_keys(Keys.END)
    check_numbers(browser, 0.75)
