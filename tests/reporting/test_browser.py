"""The report in a real browser: on a desktop, on a phone and on paper."""

import io
import os
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

import degjax as dj
from tests.helpers import KELVIN

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
#: Whatever reaches past the edge of the page, or holds more than it shows.
CLIPPED = """() => [...document.querySelectorAll("html, body, body *")]
    .filter(each => each.getBoundingClientRect().right > document.documentElement.clientWidth + 1
        || (each.clientWidth && each.scrollWidth > each.clientWidth + 1))
    .map(each => each.tagName + ": " + each.textContent.trim().slice(0, 40))"""
PRINTED_WIDTH = round((210 - 2 * 16) / 25.4 * 96)  # A4 within the page's margins


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None and not os.environ.get("DEGJAX_TEST_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    """Every kind of table, with the long names that laboratories give."""
    folder, value = tmp_path_factory.mktemp("report"), "relative_luminous_intensity_in_percent_of_new"
    file = folder / "LED_step_stress_qualification_lot_7_final_checked_copy.csv"
    dj.datasets.led_step_stress().rename(columns={"intensity": value}).to_csv(file, index=False)
    fit = dj.fit(dj.Gamma(KELVIN), data := dj.read(file, time="month", value=value), check=False)
    plan = dj.evaluate(fit, dj.ConstantStress([323, 383], 4, 1, 8), dj.Quantile(0.1, 50))
    results = (
        fit.lifetime(50),
        fit.remaining_life(data, 50),
        dj.compare([fit]),
        plan,
        pd.DataFrame([range(1000, 1016)]),
    )
    return dj.report(*results, folder / "report.html", required=12, mean=False)


def opened(browser, report, width, height):
    page, fetched = browser.new_page(viewport={"width": width, "height": height}), []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("console", lambda message: fetched.append(message.text))
    page.goto(report.as_uri())
    assert [each for each in fetched if not each.startswith("data:")] == [report.as_uri()]
    return page


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (680, 1024), (390, 844), (320, 568)])
def test_the_verdict_is_on_the_first_screen_and_nothing_is_clipped(browser, report, width, height):
    page = opened(browser, report, width, height)
    assert page.evaluate(CLIPPED) == []
    sentence, picture = page.locator(".sentence").first, page.locator("img").first.bounding_box()
    assert sentence.inner_text() == "B10 life at 298 K: 18 months; at least 13 months with 95 % confidence."
    assert sentence.bounding_box()["y"] + sentence.bounding_box()["height"] < height
    assert sentence.bounding_box()["y"] < picture["y"] < page.locator(".warnings").first.bounding_box()["y"]
    assert page.evaluate("[...document.images].filter(each => each.naturalWidth > 0).length") == 6
    page.get_by_role("link", name="Data and settings").click()
    assert page.get_by_role("heading", name="Data and settings").bounding_box()["y"] < height


def test_on_paper_the_answer_has_the_first_page_and_nothing_is_lost(browser, report):
    page = opened(browser, report, PRINTED_WIDTH, 1000)
    page.emulate_media(media="print")
    assert page.evaluate(CLIPPED) == []
    sheets = [
        "".join(each.extract_text().split()) for each in PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    ]
    first = ("B10 life at 298 K", "required life of 12 months is met", "Reliability at 298 K")
    assert all(text.replace(" ", "") in sheets[0] for text in first) and all(sheets)
    cells = ["".join(text.split()) for text in page.locator("td.numeric").all_inner_texts()]
    assert len(cells) > 50 and [text for text in cells if text not in "".join(sheets)] == []
