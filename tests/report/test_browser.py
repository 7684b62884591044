"""The reports in Chromium: the one on the PATH, or the one that TPM_SIM_CHROMIUM names."""

import importlib.util
import os
import shutil

import pytest

from tests.report.runs import FORMULA, SCRIPT

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WIDE, NARROW = 1280, 360


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("TPM_SIM_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if not (program and importlib.util.find_spec("playwright")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium and the playwright package")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a folder's report. The test fails if it logs anything, throws, opens a dialog or asks for another file."""
    page, events, opened = browser.new_page(offline=True), [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append("a dialog"), dialog.dismiss()))
    page.on("request", lambda request: events.append(request.url))

    def open_report(folder, width=WIDE):
        opened.append((folder / "report.html").as_uri())
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(opened[-1])
        return page

    yield open_report
    page.close()
    assert events == opened


@pytest.mark.parametrize("width", [WIDE, NARROW])
@pytest.mark.parametrize("folder", ["awkward", "regions", "swept"])
def test_a_page_is_silent_and_fits_the_window(visit, request, folder, width):
    page = visit(request.getfixturevalue(folder), width)
    assert page.locator("nav a").count() >= 3
    assert page.locator("svg").first.bounding_box()["width"] > 300
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_names_stay_text(visit, awkward):
    page = visit(awkward)
    assert page.title() == page.inner_text("h1") == SCRIPT
    assert page.locator("#payers tbody td:first-child").all_inner_texts() == [SCRIPT, FORMULA]
    assert page.locator("#scenario option").all_text_contents() == ["customer", SCRIPT]
    assert page.locator("script").count() == 1


def test_customers_sort_by_name_and_by_number(visit, regions):
    page = visit(regions)

    def after_clicking(heading, column):
        page.locator("#payers th", has_text=heading).click()
        return page.locator(f"#payers tbody td:nth-child({column})").all_inner_texts()

    as_written = page.locator("#payers tbody td:first-child").all_inner_texts()
    assert after_clicking("Customer", 1) == sorted(as_written) != as_written
    for falling in (True, False):
        shares = [float(text.rstrip("%")) for text in after_clicking("Allocation", 2)]
        assert len(set(shares)) > 2
        assert shares == sorted(shares, reverse=falling)


def test_the_figures_are_of_the_chosen_scenario(visit, regions):
    page = visit(regions)
    assert set(page.locator(".aside:visible").all_inner_texts()) == {"Scenario 1"}
    page.select_option("#scenario", "Scenario 2")
    assert set(page.locator(".aside:visible").all_inner_texts()) == {"Scenario 2"}
