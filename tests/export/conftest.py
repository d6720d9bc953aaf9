import pytest
from playwright.sync_api import sync_playwright

from tests.support.browser import DESKTOP, Tab
from tests.support.programs import need


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium", "chromium"))
        yield browser
        browser.close()


@pytest.fixture
def tab(browser):
    page = browser.new_page(viewport=DESKTOP)
    yield Tab(page)
    page.close()
