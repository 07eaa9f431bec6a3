"""In a real browser, the report works offline, escapes names, shows a PIP's cells, and fits a phone."""

import os
import shutil
from dataclasses import replace

import pytest

import adaptive
import scenarios
from adaptive.results.text.phrases import format_with_error

NAME = '<img src=x onerror="document.title=1"></script>'


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage")
    for flag in ("--headless", "--no-first-run", "--window-size=1100,1100", *(f"--disable-{name}" for name in quiet)):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_pointing_at_a_cell(browser, tmp_path):
    from selenium.webdriver import ActionChains

    result = scenarios.run(replace(scenarios.get("kaitala-2a"), name=NAME), traits="f0", grid=11)
    page = scenarios.write_report(result, tmp_path / "saved", command="adaptive run kaitala-2a", dpi=130)
    browser.get(page.rename(tmp_path / "alone.html").as_uri())
    text = browser.find_element("tag name", "body").text
    assert browser.title == NAME
    assert all(part in text for part in (NAME, "Can't invade", "rho_M", "adaptive run kaitala-2a"))
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 500)")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0

    image = browser.find_element("css selector", "img.pip")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", image)
    left, bottom, width, height = browser.execute_script(
        "return JSON.parse(arguments[0].nextElementSibling.textContent).box", image
    )

    def tip(resident, mutant):
        x = left + resident * width - 0.5
        y = 0.5 - bottom - mutant * height
        ActionChains(browser).move_to_element_with_offset(
            image, x * image.size["width"], y * image.size["height"]
        ).perform()
        return browser.find_element("id", "tip").text.splitlines()

    assert tip(0.5, 0.9) == [
        "resident f0 = 0.5",
        "mutant f0 = 0.9",
        "exponent 0.42973",
        "invades",
        "attractor: cycle of period 4",
    ]
    assert tip(0.6, 0.9)[3] == "fails, but it depends on the attractor"
    plot = adaptive.load(tmp_path / "saved")["pip"]
    assert tip(0.99, 0.01)[2] == f"exponent {format_with_error(plot.exponent[10, 0], plot.stderr[10, 0])}"
    assert tip(-0.1, 0.5) == []
    assert browser.get_log("browser") == []

    assert "is evolutionarily stable (an ESS)" in browser.find_element("css selector", "section p").text
    assert all(part in text for part in ("The model", "in discrete time", "action, from 0 to 1", "ρ_M"))
    phone = {"width": 400, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    edges = "return [...document.querySelectorAll(arguments[0])].map(one => one.getBoundingClientRect().right)"
    assert len(browser.execute_script(edges, "td[data-name=verdict]")) == 3
    assert max(browser.execute_script(edges, "td, img")) <= 400
